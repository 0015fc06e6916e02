// What all three pages need: texts, elements and the API.

/** @typedef {{cause: string, remedy: string | null}} Problem */

export const API = "api/v1";

/** @type {Record<string, string>} */
let texts = {};

/** @param {string} language */
export async function loadTexts(language) {
  texts = await (await fetch(`texts/${language}.json`)).json();
  document.documentElement.lang = language;
  for (const labelled of document.querySelectorAll("[data-text]")) {
    labelled.textContent = text(labelled.getAttribute("data-text") ?? "");
  }
}

/** @param {string} key */
export function hasText(key) {
  return Object.hasOwn(texts, key);
}

/**
 * @param {string} key
 * @param {Record<string, string | number | null>} values
 * @returns {string}
 */
export function text(key, values = {}) {
  return (texts[key] ?? key).replace(/\{(\w+)\}/g, (_, name) => String(values[name] ?? ""));
}

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} kind
 * @param {ParentNode} within
 * @returns {T}
 */
export function find(selector, kind, within = document) {
  const found = within.querySelector(selector);
  if (!(found instanceof kind)) throw new Error(`the page has no ${selector}`);
  return found;
}

/**
 * Strings become text nodes, so that users' text is never taken for markup.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/**
 * @param {string} id
 * @param {string} file
 * @param {string} key
 */
export function documentLink(id, file, key) {
  return make("a", { href: `${API}/runs/${id}/${file}`, target: "_blank" }, text(key));
}

/** @param {string | null} message */
export function showTrouble(message) {
  const banner = find("#trouble", HTMLElement);
  banner.hidden = message === null;
  banner.textContent = message;
}

/**
 * A GET, or with a body a POST. A refusal is shown on the page, and gives `null`.
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function call(path, body) {
  const post = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  try {
    const response = await fetch(`${API}/${path}`, body ? post : {});
    const answer = await response.json().catch(() => ({}));
    if (response.ok) {
      showTrouble(null);
      return answer;
    }
    const problem = /** @type {Problem} */ (answer);
    showTrouble(text("refused", { cause: problem.cause, remedy: problem.remedy }));
  } catch {
    showTrouble(text("disconnected"));
  }
  return null;
}

/**
 * @param {HTMLFormElement} form
 * @param {string} name
 */
export function field(form, name) {
  return /** @type {HTMLInputElement | HTMLSelectElement} */ (form.elements.namedItem(name));
}
