"""Server shutdown."""

import asyncio

from byzopt_proto.certificates import issue
from byzopt_proto.channels import EDGE, dial, serve


def test_a_stopped_server_leaves_no_handler_for_the_closing_loop_to_cancel(caplog):
    identities = issue(["agent-0", "agent-1"])
    ended = []

    async def stop_during_a_call():
        begun = asyncio.Event()

        async def handle(_, context):
            begun.set()
            try:
                await asyncio.Event().wait()
            finally:
                await asyncio.sleep(0.05)  # any handler may take longer to end than the server
                ended.append(True)

        server, port = await serve({EDGE: handle}, identities["agent-0"], "127.0.0.1:0", 1)
        channel, _stream = dial(EDGE, "agent-0", identities["agent-1"], f"127.0.0.1:{port}")
        await asyncio.wait_for(begun.wait(), 60)
        await server.stop(None)
        await channel.close(None)

    asyncio.run(stop_during_a_call())
    assert ended and "CancelledError" not in caplog.text
