// Keeping the bench's page in step with the service.

import { $, ask, say } from "./common.js";
import { showControls } from "./controls.js";
import "./files.js";
import { showHistory } from "./history.js";
import { follow, loadPlans, showLatest } from "./measure.js";
import { preview, setPreviewState } from "./preview.js";
import { keepUpdated, showSignIn } from "./session.js";
import { showHeld } from "./waiting.js";

const REFRESH_MS = 1500;
let plannedFor = null;

function showState(state, queued, error) {
  say("bench-state", queued ? `${state} · ${queued} queued` : state);
  $("bench-state").className = `pill ${state}`;
  say("fault", error);
  setPreviewState(state);
}

async function newestEnded() {
  const pages = await Promise.all(["done", "failed", "cancelled", "interrupted"].map((state) => ask(`runs?limit=1&state=${state}`)));
  return pages.flatMap(({ runs }) => runs).sort((a, b) => Date.parse(b.finished) - Date.parse(a.finished))[0];
}

async function update() {
  const askedAt = performance.now();
  try {
    const health = await ask("health");
    const bench = await ask("bench");
    showSignIn(false);
    $("bench-name").textContent = [bench.name, health.devices.camera?.model].filter(Boolean).join(" · ");
    showState(bench.state, health.queued, health.error && `${health.error}${bench.error ? " The service keeps trying to reconnect." : ""}`);
    showControls(bench, askedAt);
    follow(health.running, bench.state === "running");
    const devices = JSON.stringify(health.devices);
    await Promise.all([showHistory(), showHeld(health.held), newestEnded().then(showLatest), devices !== plannedFor && loadPlans()]);
    plannedFor = devices;
  } catch (error) {
    if (error.status === 401) showSignIn(true);
    showState(error.status === 401 ? "locked" : "offline", 0, error.status === 401 ? null : error.message);
  }
}

preview();
keepUpdated(update, REFRESH_MS);
