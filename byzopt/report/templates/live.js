// Swaps the content in place, so that the page neither flickers nor loses its scroll position.
let shown = "";

async function follow() {
  const gone = document.getElementById("gone");
  try {
    const text = await (await fetch("/")).text();
    if (text !== shown) {
      const page = new DOMParser().parseFromString(text, "text/html");
      document.querySelector("main").replaceChildren(...page.querySelector("main").children);
      document.title = page.title;
      shown = text;
    }
    gone.hidden = true;
  } catch {
    gone.hidden = false;
  }
  setTimeout(follow, gone.hidden ? 1000 : 5000);
}

setTimeout(follow, 1000);
