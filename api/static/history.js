// The list of runs, and their comparison.

import { $, ask, attempt, count, element, labelOf, refresh, request, runPill, view } from "./common.js";

const PAGE = 15;
const selected = new Set();
const rows = new Map();
let cursors = [];
let next = null;
let filter = "";

function select(id, chosen) {
  if (chosen) selected.add(id);
  else selected.delete(id);
  $("compare").disabled = selected.size === 0;
  $("compare").textContent = selected.size ? `Compare ${selected.size} selected` : "Compare selected";
}

async function change(path, method) {
  await attempt("history-error", () => request(path, { method }));
  refresh();
}

function remove({ id }) {
  if (!confirm(`Delete run ${id} and its frames for good?`)) return;
  select(id, false);
  change(`runs/${id}`, "DELETE");
}

function freeFrames({ id, frame_bytes }) {
  const size = `${(frame_bytes / 1e6).toPrecision(3)} MB`;
  if (confirm(`Remove the frames of run ${id} (${size}) for good? Its results and report are kept.`)) change(`runs/${id}/frames`, "DELETE");
}

function row(run) {
  const done = run.state === "done";
  const ended = !["queued", "running"].includes(run.state);
  const action = (tag, text, properties) => element(tag, { ariaLabel: `${text}, run ${run.id}`, ...properties }, text);
  const box = { type: "checkbox", checked: selected.has(run.id), ariaLabel: `Select run ${run.id}` };
  const labels = Object.entries(run.labels).map(([key, value]) => element("span", { className: "label" }, `${key}: ${value}`));
  return element(
    "tr",
    {},
    element("td", {}, done && element("input", { ...box, onchange: ({ target }) => select(run.id, target.checked) })),
    element("td", { className: "time" }, new Date(run.created).toLocaleString(), element("span", { className: "note" }, run.id)),
    element("td", { className: "text" }, run.plan),
    element("td", { className: "text" }, ...labels),
    element("td", { className: "text" }, runPill(run), run.error && element("p", { className: "note" }, run.error)),
    element(
      "td",
      { className: "actions" },
      done && action("button", "Report", { onclick: () => view(`Run ${run.id}`, `runs/${run.id}/report`) }),
      done && action("a", "CSV", { href: `v1/runs/${run.id}/exports/csv`, download: "" }),
      ended && (done || run.frame_bytes > 0) && action("a", "Archive", { href: `v1/runs/${run.id}/archive`, download: "" }),
      run.frame_bytes > 0 && action("button", "Free frames", { onclick: () => freeFrames(run) }),
      run.hold && action("button", "Release", { onclick: () => change(`runs/${run.id}/release`, "POST") }),
      ended
        ? action("button", "Delete", { onclick: () => remove(run) })
        : action("button", "Cancel", { onclick: () => change(`runs/${run.id}/cancel`, "POST") }),
    ),
  );
}

/** Rows that have not changed stay in place, so that the keyboard's focus survives each refresh. */
function showRows(runs) {
  const wanted = new Map(runs.map((run) => [[run.id, run.state, run.outcome, run.frame_bytes, Boolean(run.hold)].join(), run]));
  for (const [key, made] of rows) {
    if (wanted.has(key)) continue;
    if (made.contains(document.activeElement)) $("history-title").focus({ preventScroll: true });
    made.remove();
    rows.delete(key);
  }
  [...wanted].forEach(([key, run], index) => {
    if (!rows.has(key)) $("runs").insertBefore(rows.set(key, row(run)).get(key), $("runs").children[index] ?? null);
  });
}

export async function showHistory() {
  const query = new URLSearchParams({ limit: PAGE });
  if (cursors.length) query.set("cursor", cursors.at(-1));
  if (filter) query.set("label", labelOf(filter));
  if ($("outcome").value) query.set("outcome", $("outcome").value);
  const page = await ask(`runs?${query}`);
  next = page.next;
  showRows(page.runs);
  $("count").textContent = page.total ? count(page.total, "run") : filter || $("outcome").value ? "No run matches." : "No runs yet.";
  $("older").hidden = $("newer").hidden = !next && !cursors.length;
  $("older").disabled = !next;
  $("newer").disabled = !cursors.length;
}

$("older").onclick = () => {
  if (next !== cursors.at(-1)) cursors.push(next);
  refresh();
};
$("newer").onclick = () => {
  cursors.pop();
  refresh();
};
$("search").onsubmit = (event) => event.preventDefault();
$("filter").oninput = ({ target }) => {
  [filter, cursors] = [target.value.trim(), []];
  refresh();
};
$("outcome").onchange = () => {
  cursors = [];
  refresh();
};
$("compare").onclick = () => view("Comparison", `compare/report?${new URLSearchParams([...selected].map((id) => ["run", id]))}`);
