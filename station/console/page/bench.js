// The bench page. The check takes the bench and powers its units, so it is made only when asked for.

import { call, field, find, make, text } from "./common.js";

/** @typedef {{part: string, health: string, found: string, remedy: string | null, calibration_due: string | null}} Diagnosis */

/** @type {Record<string, string>} */
const TONES = { ok: "good", warning: "doubtful", problem: "bad" };

const button = find("#examine", HTMLButtonElement);
/** @type {Diagnosis[]} */
let diagnoses = [];

button.addEventListener("click", async () => {
  const status = find("#examining", HTMLElement);
  const model = find("#range-field", HTMLElement).hidden ? field(find("#choice", HTMLFormElement), "model").value || null : null;
  status.textContent = text("examining");
  diagnoses = (await call("doctor", { model })) ?? [];
  status.textContent = "";
  showBench();
});

/** @param {Diagnosis} diagnosis */
function row({ part, health, found, remedy, calibration_due }) {
  const [kind, number = ""] = part.split(" ");
  const cells = [
    make("td", {}, text(kind === "site" ? "site" : `part.${kind}`, { number })),
    make("td", {}, found, make("small", {}, remedy ?? "")),
    make("td", { className: "keep" }, calibration_due ?? ""),
    make("td", { className: TONES[health] ?? "" }, text(`health.${health}`)),
  ];
  return make("tr", {}, ...cells);
}

export function showBench() {
  find("#parts", HTMLElement).replaceChildren(...diagnoses.map(row));
  button.focus();
}
