// Swaps the content in place, so that the page neither flickers nor loses its scroll position.
let currentHtml = "";

async function poll() {
  const notice = document.getElementById("disconnected");
  try {
    const text = await (await fetch("/")).text();
    if (text !== currentHtml) {
      const page = new DOMParser().parseFromString(text, "text/html");
      document.querySelector("main").replaceChildren(...page.querySelector("main").children);
      document.title = page.title;
      currentHtml = text;
    }
    notice.hidden = true;
  } catch {
    notice.hidden = false;
  }
  setTimeout(poll, notice.hidden ? 1000 : 5000);
}

setTimeout(poll, 1000);
