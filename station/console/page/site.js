// One site's card: its scan field, verdict, progress, question and notes.

import { drawChart } from "./chart.js";
import { call, documentLink, find, hasText, make, problemWords, text } from "./common.js";
import { drawQuestion, questionOf } from "./question.js";

/**
 * @typedef {object} RunDetails
 * @property {string} id
 * @property {string} serial
 * @property {string} verdict
 * @property {string} procedure
 * @property {string} model
 * @property {string | null} lot
 * @property {boolean} golden
 * @property {boolean} void
 * @property {number} earlier_runs
 * @property {string | null} step
 * @property {string | null} action
 * @property {number} progress
 * @property {number} seconds_left
 * @property {{set_celsius: number, celsius: number | null, is_soaking: boolean} | null} chamber
 * @property {string | null} cause
 * @property {number | null} channel
 * @property {string | null} reason
 * @property {string | null} remedy
 * @property {string[]} cautions
 *
 * @typedef {RunDetails & import("./chart.js").Plot} RunView
 * @typedef {import("./common.js").Problem & {id: string, serial: string}} Refusal
 *
 * @typedef {object} SiteView
 * @property {boolean} busy
 * @property {string | null} starting
 * @property {RunView | null} run
 * @property {import("./question.js").Prompt | null} prompt
 * @property {Refusal | null} refusal
 */

/** @type {Record<string, string>} */
const SYMBOLS = { pass: "✓ ", fail: "✗ ", inconclusive: "? ", error: "! ", aborted: "■ ", refused: "⊘ " };

export class SiteCard {
  /**
   * @param {number} site counted from 0
   * @param {() => void} onScan
   */
  constructor(site, onScan) {
    this.site = site;
    this.element = /** @type {HTMLElement} */ (find(".site", HTMLElement, find("#site", HTMLTemplateElement).content).cloneNode(true));
    this.input = find("input", HTMLInputElement, this.element);
    /** @type {SiteView} */
    this.view = { busy: false, starting: null, run: null, prompt: null, refusal: null };
    /** The serial number that this page has scanned, and the station has not yet taken or refused. */
    this.scanned = "";
    /** The id of the result that belongs to the unit before that one. It is not shown again. */
    this.outdated = "";
    /** @type {import("./question.js").Question | null} What this page asks before it starts the site. */
    this.ownQuestion = null;
    /** What the question and the notes were last made for; making them anew would take the focus away. */
    this.shown = { question: "", notes: "" };
    this.part(".scan").addEventListener("submit", (event) => {
      event.preventDefault();
      onScan();
    });
    this.input.addEventListener("focus", () => this.input.select());
    this.part(".stop").addEventListener("click", () => call(`sites/${site + 1}/stop`, {}));
  }

  /** @param {string} selector */
  part(selector) {
    return find(selector, HTMLElement, this.element);
  }

  serial() {
    return this.input.value.trim();
  }

  /** Another unit is in the site, so the last one's result is no longer shown. */
  forgetResult() {
    this.outdated = (this.view.run ?? this.view.refusal)?.id ?? "";
  }

  /** Takes the scanned label out of the field. */
  takeSerial() {
    this.scanned = this.serial();
    this.input.value = "";
    this.forgetResult();
  }

  /**
   * Ends the wait for the station's answer. That may come before the state does, and a site that has started must not
   * look free in between.
   * @param {boolean} hasStarted
   */
  settle(hasStarted) {
    const isKnown = this.view.run && this.view.run.id !== this.outdated;
    if (hasStarted && !isKnown) this.view = { ...this.view, busy: true, starting: this.scanned, refusal: null };
    this.scanned = "";
  }

  question() {
    return this.view.prompt ? questionOf(this.view.prompt) : this.ownQuestion;
  }

  /** The focus goes to a field or to the box, and never to a button. */
  focusQuestion() {
    (this.part(".prompt").querySelector("input") ?? this.part(".prompt")).focus();
  }

  /** @param {boolean} isLocked whether the site cannot be scanned even if it is free */
  show(isLocked) {
    const { busy, starting } = this.view;
    // Another page has started a run here, so this page's question is about a unit that has gone.
    if (this.view.run?.verdict === "running") this.ownQuestion?.cancel?.();
    const run = this.view.run?.id === this.outdated ? null : this.view.run;
    const refusal = this.view.refusal?.id === this.outdated ? null : this.view.refusal;
    const question = this.question();
    const waiting = starting ?? this.scanned;
    const verdict = run?.verdict ?? (refusal ? "refused" : waiting ? "starting" : "idle");
    const isRunning = verdict === "running" || starting !== null;
    this.input.disabled = isLocked || busy || Boolean(this.scanned || question);
    if (this.input.disabled) this.input.value = "";
    this.input.placeholder = this.input.disabled ? "" : text("scan");
    const name = text("site", { number: this.site + 1 });
    this.part(".scan .site-name").textContent = name;
    this.part(".stop").hidden = !isRunning;
    this.part(".stop").textContent = text("stop-site");
    const state = question ? "question" : run?.void ? "void" : verdict;
    this.part(".verdict").className = `verdict ${state}`;
    this.part(".verdict b").textContent = (SYMBOLS[state] ?? "") + text(`verdict.${state}`);
    const serial = run?.serial ?? refusal?.serial ?? waiting;
    this.part(".serial").textContent = run?.golden ? `${text("mark.golden")} · ${serial}` : serial;
    this.part(".serial").title = serial;
    this.part(".details .site-name").textContent = serial ? `${name} · ${serial}` : name;
    find("progress", HTMLProgressElement, this.element).value = run?.progress ?? 0;
    this.part("progress").hidden = verdict !== "running";
    this.part(".under-way").hidden = verdict !== "running" || Boolean(question);
    if (run) {
      this.part(".step").textContent = activity(run);
      this.part(".left").textContent = timeLeft(run.seconds_left);
    }
    this.part(".findings").hidden = Boolean(question);
    this.showNotes(run, refusal);
    this.showQuestion(question);
    drawChart(find("svg", SVGSVGElement, this.element), run);
  }

  /**
   * @param {RunView | null} run
   * @param {Refusal | null} refusal
   */
  showNotes(run, refusal) {
    const state = `${document.documentElement.lang} ${run?.id} ${run?.verdict} ${refusal?.id}`;
    if (state === this.shown.notes) return;
    this.shown.notes = state;
    const cause = `cause.${run?.cause?.replace(/ \(.*/, "").replaceAll(" ", "-")}`;
    const sentence = text(hasText(cause) ? cause : "cause.other", { channel: run?.channel ?? null });
    const finding = run?.cause ? { cause: sentence, remedy: [run.reason, run.remedy].filter(Boolean).join("; ") } : null;
    const reason = refusal ? problemWords(refusal) : finding;
    this.part(".reason").replaceChildren(...(reason ? [reason.cause, make("small", {}, reason.remedy ?? "")] : []));
    const retest = run?.earlier_runs && !run.golden ? [text("run-before", { count: run.earlier_runs })] : [];
    const link = run && run.verdict !== "running" ? [documentLink(run.id, "report.html", "open-report")] : [];
    const facts = make("small", {}, [run?.procedure, run?.model, run?.lot].filter(Boolean).join(" · "));
    this.part(".notes").replaceChildren(...[...(run?.cautions ?? []), ...retest].map((note) => make("p", {}, note)), ...link, facts);
  }

  /** @param {import("./question.js").Question | null} question */
  showQuestion(question) {
    const state = `${document.documentElement.lang} ${question?.id}`;
    if (state === this.shown.question) return;
    this.shown.question = state;
    drawQuestion(this.part(".prompt"), question);
  }
}

/**
 * Says what a run is doing now.
 * @param {RunView} run
 */
function activity({ action, step, chamber }) {
  if (!chamber) return action ? text(`action.${action}`, { step }) : text("action.start");
  const set = chamber.set_celsius.toFixed(1);
  return chamber.is_soaking ? text("chamber-soaking", { set }) : text("chamber-moving", { set, celsius: chamber.celsius?.toFixed(1) ?? "" });
}

/** @param {number} seconds */
function timeLeft(seconds) {
  const minutes = Math.ceil(seconds / 60);
  if (minutes < 3) return text("seconds-left", { seconds: Math.ceil(seconds) });
  return minutes < 60 ? text("minutes-left", { minutes }) : text("hours-left", { hours: Math.floor(minutes / 60), minutes: minutes % 60 });
}
