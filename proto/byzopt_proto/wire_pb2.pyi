from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Nothing(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class FaultSpans(_message.Message):
    __slots__ = ("packed",)
    PACKED_FIELD_NUMBER: _ClassVar[int]
    packed: bytes
    def __init__(self, packed: _Optional[bytes] = ...) -> None: ...

class Frame(_message.Message):
    __slots__ = ("round", "hop", "values", "entries", "messages", "epoch", "legs")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    HOP_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    MESSAGES_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    LEGS_FIELD_NUMBER: _ClassVar[int]
    round: int
    hop: int
    values: _containers.RepeatedScalarFieldContainer[bytes]
    entries: _containers.RepeatedScalarFieldContainer[int]
    messages: _containers.RepeatedScalarFieldContainer[int]
    epoch: int
    legs: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, round: _Optional[int] = ..., hop: _Optional[int] = ..., values: _Optional[_Iterable[bytes]] = ..., entries: _Optional[_Iterable[int]] = ..., messages: _Optional[_Iterable[int]] = ..., epoch: _Optional[int] = ..., legs: _Optional[_Iterable[int]] = ...) -> None: ...

class Order(_message.Message):
    __slots__ = ("roster", "release", "leave", "snapshot", "wanted", "run_time")
    ROSTER_FIELD_NUMBER: _ClassVar[int]
    RELEASE_FIELD_NUMBER: _ClassVar[int]
    LEAVE_FIELD_NUMBER: _ClassVar[int]
    SNAPSHOT_FIELD_NUMBER: _ClassVar[int]
    WANTED_FIELD_NUMBER: _ClassVar[int]
    RUN_TIME_FIELD_NUMBER: _ClassVar[int]
    roster: Roster
    release: Release
    leave: Leave
    snapshot: Nothing
    wanted: Wanted
    run_time: RunTime
    def __init__(self, roster: _Optional[_Union[Roster, _Mapping]] = ..., release: _Optional[_Union[Release, _Mapping]] = ..., leave: _Optional[_Union[Leave, _Mapping]] = ..., snapshot: _Optional[_Union[Nothing, _Mapping]] = ..., wanted: _Optional[_Union[Wanted, _Mapping]] = ..., run_time: _Optional[_Union[RunTime, _Mapping]] = ...) -> None: ...

class RunTime(_message.Message):
    __slots__ = ("seconds",)
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    seconds: float
    def __init__(self, seconds: _Optional[float] = ...) -> None: ...

class Wanted(_message.Message):
    __slots__ = ("estimate", "value", "state", "arrivals", "step", "own_state", "tables")
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    ARRIVALS_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    OWN_STATE_FIELD_NUMBER: _ClassVar[int]
    TABLES_FIELD_NUMBER: _ClassVar[int]
    estimate: bool
    value: bool
    state: bool
    arrivals: bool
    step: bool
    own_state: bool
    tables: bool
    def __init__(self, estimate: bool = ..., value: bool = ..., state: bool = ..., arrivals: bool = ..., step: bool = ..., own_state: bool = ..., tables: bool = ...) -> None: ...

class Roster(_message.Message):
    __slots__ = ("round", "addresses", "limit_s", "state", "again", "epoch", "sync", "shared", "resume")
    class AddressesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: str
        def __init__(self, key: _Optional[int] = ..., value: _Optional[str] = ...) -> None: ...
    ROUND_FIELD_NUMBER: _ClassVar[int]
    ADDRESSES_FIELD_NUMBER: _ClassVar[int]
    LIMIT_S_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    AGAIN_FIELD_NUMBER: _ClassVar[int]
    EPOCH_FIELD_NUMBER: _ClassVar[int]
    SYNC_FIELD_NUMBER: _ClassVar[int]
    SHARED_FIELD_NUMBER: _ClassVar[int]
    RESUME_FIELD_NUMBER: _ClassVar[int]
    round: int
    addresses: _containers.ScalarMap[int, str]
    limit_s: float
    state: State
    again: bool
    epoch: int
    sync: bool
    shared: _containers.RepeatedScalarFieldContainer[bytes]
    resume: bool
    def __init__(self, round: _Optional[int] = ..., addresses: _Optional[_Mapping[int, str]] = ..., limit_s: _Optional[float] = ..., state: _Optional[_Union[State, _Mapping]] = ..., again: bool = ..., epoch: _Optional[int] = ..., sync: bool = ..., shared: _Optional[_Iterable[bytes]] = ..., resume: bool = ...) -> None: ...

class State(_message.Message):
    __slots__ = ("pieces",)
    PIECES_FIELD_NUMBER: _ClassVar[int]
    pieces: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, pieces: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Release(_message.Message):
    __slots__ = ("round", "honest_values", "attempt", "deadline_s", "absent", "returned", "last_round", "optimistic", "fallback")
    class HonestValuesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: bytes
        def __init__(self, key: _Optional[int] = ..., value: _Optional[bytes] = ...) -> None: ...
    ROUND_FIELD_NUMBER: _ClassVar[int]
    HONEST_VALUES_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    DEADLINE_S_FIELD_NUMBER: _ClassVar[int]
    ABSENT_FIELD_NUMBER: _ClassVar[int]
    RETURNED_FIELD_NUMBER: _ClassVar[int]
    LAST_ROUND_FIELD_NUMBER: _ClassVar[int]
    OPTIMISTIC_FIELD_NUMBER: _ClassVar[int]
    FALLBACK_FIELD_NUMBER: _ClassVar[int]
    round: int
    honest_values: _containers.ScalarMap[int, bytes]
    attempt: int
    deadline_s: float
    absent: _containers.RepeatedScalarFieldContainer[int]
    returned: _containers.RepeatedScalarFieldContainer[int]
    last_round: int
    optimistic: bool
    fallback: bool
    def __init__(self, round: _Optional[int] = ..., honest_values: _Optional[_Mapping[int, bytes]] = ..., attempt: _Optional[int] = ..., deadline_s: _Optional[float] = ..., absent: _Optional[_Iterable[int]] = ..., returned: _Optional[_Iterable[int]] = ..., last_round: _Optional[int] = ..., optimistic: bool = ..., fallback: bool = ...) -> None: ...

class Leave(_message.Message):
    __slots__ = ("limit_s",)
    LIMIT_S_FIELD_NUMBER: _ClassVar[int]
    limit_s: float
    def __init__(self, limit_s: _Optional[float] = ...) -> None: ...

class Notice(_message.Message):
    __slots__ = ("greeting", "report", "failure", "tampered")
    GREETING_FIELD_NUMBER: _ClassVar[int]
    REPORT_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    TAMPERED_FIELD_NUMBER: _ClassVar[int]
    greeting: Greeting
    report: Report
    failure: str
    tampered: Tampered
    def __init__(self, greeting: _Optional[_Union[Greeting, _Mapping]] = ..., report: _Optional[_Union[Report, _Mapping]] = ..., failure: _Optional[str] = ..., tampered: _Optional[_Union[Tampered, _Mapping]] = ...) -> None: ...

class Tampered(_message.Message):
    __slots__ = ("notice", "account")
    NOTICE_FIELD_NUMBER: _ClassVar[int]
    ACCOUNT_FIELD_NUMBER: _ClassVar[int]
    notice: bytes
    account: Report
    def __init__(self, notice: _Optional[bytes] = ..., account: _Optional[_Union[Report, _Mapping]] = ...) -> None: ...

class Greeting(_message.Message):
    __slots__ = ("address", "pid", "container", "port", "fresh")
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    PID_FIELD_NUMBER: _ClassVar[int]
    CONTAINER_FIELD_NUMBER: _ClassVar[int]
    PORT_FIELD_NUMBER: _ClassVar[int]
    FRESH_FIELD_NUMBER: _ClassVar[int]
    address: str
    pid: int
    container: str
    port: int
    fresh: bool
    def __init__(self, address: _Optional[str] = ..., pid: _Optional[int] = ..., container: _Optional[str] = ..., port: _Optional[int] = ..., fresh: bool = ...) -> None: ...

class Report(_message.Message):
    __slots__ = ("attestation", "estimate", "base", "gradient", "shared", "names", "vectors", "digest", "value", "received", "state", "accused", "missing", "undecodable", "overflow", "unused", "tardy", "slow", "waited_out", "heard_s", "edges_s", "hop_ends_s", "last_senders", "compute_s", "backlog_s", "frames", "bytes", "arrivals", "unreachable", "state_outdated", "idle_adversary", "tables")
    class UnusedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: int
        def __init__(self, key: _Optional[int] = ..., value: _Optional[int] = ...) -> None: ...
    class UnreachableEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: str
        def __init__(self, key: _Optional[int] = ..., value: _Optional[str] = ...) -> None: ...
    ATTESTATION_FIELD_NUMBER: _ClassVar[int]
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    BASE_FIELD_NUMBER: _ClassVar[int]
    GRADIENT_FIELD_NUMBER: _ClassVar[int]
    SHARED_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    VECTORS_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    RECEIVED_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    ACCUSED_FIELD_NUMBER: _ClassVar[int]
    MISSING_FIELD_NUMBER: _ClassVar[int]
    UNDECODABLE_FIELD_NUMBER: _ClassVar[int]
    OVERFLOW_FIELD_NUMBER: _ClassVar[int]
    UNUSED_FIELD_NUMBER: _ClassVar[int]
    TARDY_FIELD_NUMBER: _ClassVar[int]
    SLOW_FIELD_NUMBER: _ClassVar[int]
    WAITED_OUT_FIELD_NUMBER: _ClassVar[int]
    HEARD_S_FIELD_NUMBER: _ClassVar[int]
    EDGES_S_FIELD_NUMBER: _ClassVar[int]
    HOP_ENDS_S_FIELD_NUMBER: _ClassVar[int]
    LAST_SENDERS_FIELD_NUMBER: _ClassVar[int]
    COMPUTE_S_FIELD_NUMBER: _ClassVar[int]
    BACKLOG_S_FIELD_NUMBER: _ClassVar[int]
    FRAMES_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    ARRIVALS_FIELD_NUMBER: _ClassVar[int]
    UNREACHABLE_FIELD_NUMBER: _ClassVar[int]
    STATE_OUTDATED_FIELD_NUMBER: _ClassVar[int]
    IDLE_ADVERSARY_FIELD_NUMBER: _ClassVar[int]
    TABLES_FIELD_NUMBER: _ClassVar[int]
    attestation: bytes
    estimate: bytes
    base: bytes
    gradient: bytes
    shared: bytes
    names: _containers.RepeatedScalarFieldContainer[bytes]
    vectors: _containers.RepeatedScalarFieldContainer[bytes]
    digest: bytes
    value: bytes
    received: bytes
    state: State
    accused: _containers.RepeatedScalarFieldContainer[int]
    missing: _containers.RepeatedScalarFieldContainer[int]
    undecodable: bool
    overflow: bool
    unused: _containers.ScalarMap[int, int]
    tardy: _containers.RepeatedScalarFieldContainer[int]
    slow: _containers.RepeatedScalarFieldContainer[int]
    waited_out: bool
    heard_s: float
    edges_s: float
    hop_ends_s: _containers.RepeatedScalarFieldContainer[float]
    last_senders: _containers.RepeatedScalarFieldContainer[int]
    compute_s: float
    backlog_s: float
    frames: _containers.RepeatedScalarFieldContainer[int]
    bytes: _containers.RepeatedScalarFieldContainer[int]
    arrivals: _containers.RepeatedCompositeFieldContainer[Arrival]
    unreachable: _containers.ScalarMap[int, str]
    state_outdated: bool
    idle_adversary: bool
    tables: _containers.RepeatedCompositeFieldContainer[TableAccount]
    def __init__(self, attestation: _Optional[bytes] = ..., estimate: _Optional[bytes] = ..., base: _Optional[bytes] = ..., gradient: _Optional[bytes] = ..., shared: _Optional[bytes] = ..., names: _Optional[_Iterable[bytes]] = ..., vectors: _Optional[_Iterable[bytes]] = ..., digest: _Optional[bytes] = ..., value: _Optional[bytes] = ..., received: _Optional[bytes] = ..., state: _Optional[_Union[State, _Mapping]] = ..., accused: _Optional[_Iterable[int]] = ..., missing: _Optional[_Iterable[int]] = ..., undecodable: bool = ..., overflow: bool = ..., unused: _Optional[_Mapping[int, int]] = ..., tardy: _Optional[_Iterable[int]] = ..., slow: _Optional[_Iterable[int]] = ..., waited_out: bool = ..., heard_s: _Optional[float] = ..., edges_s: _Optional[float] = ..., hop_ends_s: _Optional[_Iterable[float]] = ..., last_senders: _Optional[_Iterable[int]] = ..., compute_s: _Optional[float] = ..., backlog_s: _Optional[float] = ..., frames: _Optional[_Iterable[int]] = ..., bytes: _Optional[_Iterable[int]] = ..., arrivals: _Optional[_Iterable[_Union[Arrival, _Mapping]]] = ..., unreachable: _Optional[_Mapping[int, str]] = ..., state_outdated: bool = ..., idle_adversary: bool = ..., tables: _Optional[_Iterable[_Union[TableAccount, _Mapping]]] = ...) -> None: ...

class TableAccount(_message.Message):
    __slots__ = ("part", "rows", "left_out", "guessed", "notes")
    PART_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    GUESSED_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    part: int
    rows: int
    left_out: int
    guessed: _containers.RepeatedScalarFieldContainer[int]
    notes: int
    def __init__(self, part: _Optional[int] = ..., rows: _Optional[int] = ..., left_out: _Optional[int] = ..., guessed: _Optional[_Iterable[int]] = ..., notes: _Optional[int] = ...) -> None: ...

class Arrival(_message.Message):
    __slots__ = ("sender", "hop", "seconds")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    HOP_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    sender: int
    hop: int
    seconds: float
    def __init__(self, sender: _Optional[int] = ..., hop: _Optional[int] = ..., seconds: _Optional[float] = ...) -> None: ...
