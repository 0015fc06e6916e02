// Starts the console, and switches between its pages and its languages.

import { showBench } from "./bench.js";
import { find, loadTexts } from "./common.js";
import { showHistory } from "./history.js";
import { showRun, startRunPage } from "./run.js";

/** @type {Record<string, (query: URLSearchParams) => unknown>} */
const PAGES = { run: showRun, history: showHistory, bench: showBench };

let language = localStorage.getItem("language") ?? (navigator.language.startsWith("zh") ? "zh-CN" : "en");

function showPage() {
  const [wanted = "", query] = location.hash.slice(1).split("?");
  const current = Object.hasOwn(PAGES, wanted) ? wanted : "run";
  for (const name of Object.keys(PAGES)) {
    find(`#${name}-page`, HTMLElement).hidden = name !== current;
    find(`nav a[href="#${name}"]`, HTMLElement).ariaCurrent = name === current ? "page" : null;
  }
  PAGES[current]?.(new URLSearchParams(query));
}

find("#language", HTMLButtonElement).addEventListener("click", async () => {
  language = language === "en" ? "zh-CN" : "en";
  localStorage.setItem("language", language);
  await loadTexts(language);
  showPage();
});

await loadTexts(language);
await startRunPage();
addEventListener("hashchange", showPage);
showPage();
