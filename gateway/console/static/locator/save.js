// Downloads that can fail, and then say why in the page.

import { el, failure, fill } from "../dom.js";

export async function save(url, problem) {
  fill(problem, el("p", { class: "muted" }, "Preparing the file…"));
  try {
    const response = await fetch(url);
    if (!response.ok) throw new Error((await response.json()).error);
    const download = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
    const href = URL.createObjectURL(await response.blob());
    el("a", { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
    fill(problem);
  } catch (error) {
    fill(problem, failure("Nothing was saved.", error.message));
  }
}
