// Runs that wait for a person: the prompt of the one that is running, and those that are held.

import { $, ask, attempt, count, element, refresh, request } from "./common.js";

const SHOWN_HELD = 3;
const TITLE = document.title;
let asked = null;
let shownHeld = "";

export function showPrompt({ id, prompt, prompt_number, prompt_needs_text }) {
  const fresh = prompt && (asked?.id !== id || asked.prompt_number !== prompt_number);
  asked = prompt ? { id, prompt_number } : null;
  $("prompt").hidden = !prompt;
  document.title = prompt ? `Your turn · ${TITLE}` : TITLE;
  if (!fresh) return;
  $("prompt-text").textContent = prompt;
  $("prompt-answer").value = "";
  $("prompt-answer").hidden = $("prompt-answer").disabled = !prompt_needs_text;
  $("prompt-note").hidden = prompt_needs_text;
  $("prompt-error").hidden = true;
  $("prompt").scrollIntoView({ block: "nearest" });
  if (prompt_needs_text) $("prompt-answer").focus();
}

$("prompt").onsubmit = (event) => {
  event.preventDefault();
  if (!asked) return;
  const body = { answer: $("prompt-answer").value, prompt_number: asked.prompt_number };
  attempt("prompt-error", () => request(`runs/${asked.id}/continue`, { method: "POST", body }));
};

function heldRow({ id, labels, hold }) {
  const button = (text, route) => {
    const onclick = () => attempt("history-error", () => request(`runs/${id}/${route}`, { method: "POST" })).then(refresh);
    return element("button", { onclick }, text);
  };
  const title = element("strong", {}, `Run ${[id, labels.serial?.slice(0, 40)].filter(Boolean).join(" · ")} is held. `);
  return element("div", { className: "bar" }, element("p", {}, title, hold), button("Measure this camera", "release"), button("Cancel", "cancel"));
}

export async function showHeld(number) {
  const held = number ? (await ask("runs?state=queued&limit=1000")).runs.filter(({ hold }) => hold).reverse() : [];
  const shown = held.slice(0, SHOWN_HELD);
  if (shownHeld === (shownHeld = JSON.stringify([shown, number]))) return;
  const more = held.length > shown.length ? [element("p", { className: "note" }, `The history has ${count(held.length - shown.length, "more held run")}.`)] : [];
  $("held").replaceChildren(...shown.map(heldRow), ...more);
  $("held").hidden = held.length === 0;
}
