// Lights, exposure and gain by hand.

import { $, ask, attempt, duration, element } from "./common.js";

const sliders = new Map();
let wiring = "";
let sending = Promise.resolve();
let waiting = 0;
let changedAt = 0;

/** Changes go out one at a time and in order; of several that wait for one route, only the last. */
const latest = new Map();
function send(path, body) {
  latest.set(path, { ...latest.get(path), ...body });
  waiting += 1;
  sending = sending.then(async () => {
    const due = latest.get(path);
    let bench = null;
    if (latest.delete(path)) await attempt("control-error", async () => (bench = await ask(path, { method: "PUT", body: due })));
    waiting -= 1;
    changedAt = performance.now();
    if (bench) showControls(bench, changedAt);
  });
}

function sendLights() {
  const currents = [...sliders].map(([name, { input }]) => [name, input.valueAsNumber]);
  send("bench/lights", { currents_a: Object.fromEntries(currents) });
}

function slider(name, { max_current_a: limit, dims, by_hand }) {
  const step = !dims ? limit : limit >= 0.35 ? 0.01 : 0.001;
  if (by_hand) return element("p", { className: "note" }, `Light ${name} is switched by hand. A run says when.`);
  const input = element("input", { type: "range", min: 0, max: limit, step, value: 0, oninput: sendLights });
  const output = element("output", { ariaLive: "off" });
  input.ariaLabel = `Light ${name}`;
  sliders.set(name, { input, output });
  return element("label", { className: "light" }, `Light ${name}`, input, output);
}

function showNumber(input, value, range, factor) {
  input.disabled = !range;
  if (range) [input.min, input.max] = range.map((end) => +(end * factor).toPrecision(8));
  if (value != null && !input.dataset.editing) input.value = +(value * factor).toPrecision(6);
}

/** `askedAt` is when the bench was asked, so that an older answer does not undo a newer change. */
export function showControls(bench, askedAt) {
  const limits = Object.entries(bench.lights).map(([name, light]) => [name, { ...light, on: null }]);
  if (wiring !== JSON.stringify(limits)) {
    wiring = JSON.stringify(limits);
    sliders.clear();
    $("lights").replaceChildren(...limits.map(([name, limit]) => slider(name, limit)));
    $("all-off").hidden = sliders.size === 0;
  }
  $("controls").disabled = $("all-off").disabled = bench.state !== "idle";
  if (waiting || askedAt < changedAt) return;
  for (const [name, { input, output }] of sliders) {
    const { on } = bench.lights[name];
    input.value = on?.set_current_a ?? 0;
    const dark = bench.state === "idle" ? "off" : "–";
    output.value = !on ? dark : on.metered === false ? "on" : `${(1000 * on.current_a).toFixed(0)} mA · ${on.voltage_v.toFixed(2)} V`;
  }
  showNumber($("exposure"), bench.camera?.exposure_s, bench.camera?.exposure_range_s, 1000);
  showNumber($("gain"), bench.camera?.gain_db, bench.camera?.gain_range_db, 1);
  $("idle-note").textContent = bench.lights_off_in_s == null ? "" : `off in ${duration(bench.lights_off_in_s)}`;
}

$("all-off").onclick = () => send("bench/lights", { currents_a: {} });
for (const [id, key, factor] of [["exposure", "exposure_s", 1000], ["gain", "gain_db", 1]]) {
  const input = $(id);
  input.oninput = () => (input.dataset.editing = "yes");
  input.onblur = () => delete input.dataset.editing;
  input.onchange = () => {
    delete input.dataset.editing;
    if (input.value !== "") send("bench/camera", { [key]: input.valueAsNumber / factor });
  };
}
