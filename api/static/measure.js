// Starting a run, following it, and showing how the latest one ended.

import { $, ask, attempt, duration, element, refresh, request, runPill, view } from "./common.js";
import { describe, showResult } from "./result.js";
import { showPrompt } from "./waiting.js";

let plans = [];
let followed = null;
let latestId = null;

export async function loadPlans() {
  plans = await ask("plans");
  const chosen = $("plan").value || "quick";
  $("plan").replaceChildren(...plans.map(({ name }) => element("option", { selected: name === chosen }, name)));
  describePlan();
}

function describePlan() {
  const plan = plans.find(({ name }) => name === $("plan").value);
  $("plan-note").textContent = plan?.obstacle ?? plan?.description ?? "";
}

function showProgress(run) {
  const { progress } = run;
  showPrompt(run);
  const stage = progress && (progress.message.startsWith(progress.phase) ? progress.message : `${progress.phase}: ${progress.message}`);
  $("stage").textContent = run.prompt ? "waiting for you" : (stage ?? "starting");
  $("remaining").textContent = progress?.remaining_s == null || run.prompt ? "" : `about ${duration(progress.remaining_s)} left`;
  $("progress").value = progress?.fraction ?? 0;
}

/** While the bench is `busy` without a running run, the one that was just queued is about to start. */
export function follow(runId, busy = false) {
  if (!runId && busy) return;
  if (runId === (followed?.id ?? null) && followed?.stream.readyState !== EventSource.CLOSED) return;
  followed?.stream.close();
  if (!runId && $("active").contains(document.activeElement)) $("serial").focus();
  $("active").hidden = !runId;
  followed = runId && { id: runId, stream: new EventSource(`v1/runs/${runId}/events`) };
  showProgress({});
  if (!followed) return;
  followed.stream.addEventListener("progress", ({ data }) => showProgress(JSON.parse(data)));
  followed.stream.addEventListener("state", refresh);
}

export async function showLatest(run) {
  if ((run?.id ?? null) === latestId) return;
  latestId = run?.id ?? null;
  if (!run) return showResult("latest", []);
  const done = run.state === "done";
  const [summary, results] = await Promise.all(["summary", "results"].map((what) => done && ask(`runs/${run.id}/${what}`).catch(() => null)));
  if (run.id !== latestId) return;
  const device = run.labels.serial ?? (run.serial && `serial ${run.serial}`);
  const title = element("h2", {}, `Latest: ${[run.plan, device?.slice(0, 40)].filter(Boolean).join(" · ")}`);
  const report = done && element("button", { onclick: () => view(`Run ${run.id}`, `runs/${run.id}/report`) }, "Open report");
  const details = summary && results ? describe(summary, results) : [run.error && element("p", { className: "finding" }, run.error)];
  showResult("latest", [element("div", { className: "bar" }, title, runPill(run), report), ...details]);
}

let starting = false;
$("plan").onchange = describePlan;
$("start").onsubmit = async (event) => {
  event.preventDefault();
  if (starting) return;
  starting = true;
  const serial = $("serial").value.trim();
  await attempt("run-error", async () => {
    // The button can be pressed before the list of plans has come.
    if (!$("plan").value) await loadPlans();
    const body = { plan: $("plan").value, labels: serial ? { serial } : {} };
    const { id } = await ask("runs", { method: "POST", body });
    if (!followed) follow(id);
  });
  refresh();
  // A double click must not queue two runs.
  setTimeout(() => (starting = false), 500);
};
$("cancel").onclick = () => attempt("run-error", () => request(`runs/${followed.id}/cancel`, { method: "POST" })).then(refresh);
