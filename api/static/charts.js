// The trend's three charts, as SVG.

import { CHANNEL_COLOURS, quantity, view } from "./common.js";

const MARGIN = { left: 62, right: 14, top: 22, bottom: 40 };
const LABELLED_LIMITS = 6;
const SPARE_COLOURS = ["#1a66a6", "#b8740a", "#7a4bb3", "#0f8a8a", "#a33d7a"];

export const colourOf = (trend, name) => CHANNEL_COLOURS[name] ?? SPARE_COLOURS[Object.keys(trend.channels).indexOf(name) % SPARE_COLOURS.length];
export const deviceOf = ({ labels, serial }) => labels.serial ?? serial ?? "";
const known = (numbers) => numbers.filter((number) => number != null);
const limitsOf = (entries) => [...new Set(known(entries.flatMap(({ min, max }) => [min, max])))];

function add(parent, tag, attributes, text) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  if (text !== undefined) made.textContent = text;
  return parent.appendChild(made);
}

/** A range that holds the numbers, with a margin. */
function around(numbers) {
  const [low, high] = [Math.min(...numbers), Math.max(...numbers)];
  const spare = 0.08 * (high - low) || 0.05 * Math.abs(low) || 1;
  return [low - spare, high + spare];
}

/** Round numbers within a range, each with its text. */
function ticks([low, high], most, leastStep = 0) {
  const rough = Math.max((high - low) / Math.max(most, 1), leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => +((first + index) * step).toPrecision(12)).map((at) => [at, `${at}`]);
}

/** Clear a chart and draw its axes. Returns the functions that place values, which keep them within it. */
function frame(svg, across, up) {
  const { width, height } = svg.getBoundingClientRect();
  const scale = ([low, high], from, to) => (value) => from + (to - from) * Math.min(Math.max((value - low) / (high - low), 0), 1);
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const [x, y] = [scale(across.range, MARGIN.left, right), scale(up.range, bottom, MARGIN.top)];
  svg.replaceChildren();
  for (const [at, text] of ticks(up.range, 7, up.leastStep)) {
    add(svg, "path", { class: "grid", d: `M${MARGIN.left} ${y(at)}H${right}` });
    add(svg, "text", { x: MARGIN.left - 6, y: y(at) + 4, "text-anchor": "end" }, text);
  }
  for (const [at, text] of across.ticks(right - MARGIN.left)) {
    add(svg, "path", { class: "grid", d: `M${x(at)} ${MARGIN.top}V${bottom + 4}` });
    add(svg, "text", { x: Math.min(x(at), width - 3.3 * text.length), y: bottom + 17, "text-anchor": "middle" }, text);
  }
  add(svg, "text", { x: 0, y: 12 }, up.title);
  add(svg, "text", { x: (MARGIN.left + right) / 2, y: height - 4, "text-anchor": "middle" }, across.title);
  return { x, y, right, bottom };
}

/** An axis on which runs stand side by side, however much time lay between them. */
function runAxis(times) {
  const [first, last] = [times[0], times.at(-1)].map((time) => new Date(time));
  const day = { month: "short", day: "numeric" };
  const style = last - first < 3 * 864e5 ? { ...day, hour: "2-digit", minute: "2-digit", hourCycle: "h23" } : { ...day, year: "numeric" };
  const marks = (width) => {
    const every = Math.ceil(times.length / Math.floor(width / 120));
    return times.map((time, at) => [at, new Date(time).toLocaleString(undefined, style)]).filter(([at]) => at % every === 0);
  };
  return { range: [-0.5, times.length - 0.5], ticks: marks, title: "Runs, in order" };
}

const valueTitle = ({ quantity: name, unit }) => (unit ? `${name} (${unit})` : name);

const limitText = (limit, entries) => `${entries.some(({ max }) => max === limit) ? "max" : "min"} ${limit}`;
const labelLimit = (svg, text, x, y) => add(svg, "text", { class: "limit", x, y: y - 5, "text-anchor": "end" }, text);

export function drawPoints(svg, trend) {
  const { points, unit } = trend;
  const runs = new Map(points.map(({ id, created }) => [id, created]));
  const places = new Map([...runs.keys()].map((id, at) => [id, at]));
  const trusted = points.filter(({ outcome }) => outcome !== "retest");
  const range = around([...known((trusted.length ? trusted : points).flatMap(({ value, low, high }) => [value, low, high])), ...limitsOf(points)]);
  const { x, y } = frame(svg, runAxis([...runs.values()]), { range, title: valueTitle(trend) });
  // Each run is drawn against the limits of its own plan.
  const stretches = new Map();
  for (const point of points) {
    for (const limit of limitsOf([point])) stretches.set(limit, (stretches.get(limit) ?? new Set()).add(places.get(point.id)));
  }
  for (const [limit, held] of stretches) {
    const pieces = [...held].map((at) => `${held.has(at - 1) ? "" : `M${x(at - 0.5)} ${y(limit)}`}H${x(at + 0.5)}`);
    add(svg, "path", { class: "limit", d: pieces.join("") });
  }
  const radius = runs.size > 60 ? 2.5 : 4;
  for (const point of points) {
    const [cx, cy, colour] = [x(places.get(point.id)), y(point.value), colourOf(trend, point.channel)];
    const mark = add(svg, "g", { class: "point" });
    if (point.low != null) add(mark, "path", { d: `M${cx} ${y(point.low)}V${y(point.high)}`, stroke: colour, "stroke-opacity": 0.45 });
    if (point.outlier) add(mark, "circle", { cx, cy, r: radius + 5, fill: "none", stroke: "#b8740a", "stroke-width": 1.5 });
    if (point.within === false && point.outcome !== "retest") add(mark, "path", { d: `M${cx - 4} ${cy - 4}l8 8m0 -8l-8 8`, stroke: colour, "stroke-width": 2.2 });
    else add(mark, "circle", { cx, cy, r: radius, fill: point.outcome === "retest" ? "#fff" : colour, stroke: colour });
    add(mark, "title", {}, `${deviceOf(point)} ${point.outcome}\n${point.channel}: ${quantity({ ...point, unit })}\nRun ${point.id}`.trim());
    mark.onclick = () => view(`Run ${point.id}`, `runs/${point.id}/report`);
  }
  for (const [limit, held] of [...stretches].slice(-LABELLED_LIMITS)) labelLimit(svg, limitText(limit, points), x(Math.max(...held) + 0.5), y(limit));
}

export function drawBands(svg, trend) {
  const channels = Object.entries(trend.channels).filter(([, { bands }]) => bands.length);
  const longest = channels.map(([, { bands }]) => bands).sort((a, b) => b.length - a.length)[0];
  const limits = limitsOf(Object.values(trend.channels));
  const range = around([...channels.flatMap(([, { lowest, highest }]) => [lowest, highest]), ...limits]);
  const axes = frame(svg, runAxis(longest.map(({ created }) => created)), { range, title: valueTitle(trend) });
  // A channel that only some runs have lies where its times put it.
  const place = (created) => axes.x(Math.max(longest.findLastIndex((band) => Date.parse(band.created) <= Date.parse(created)), 0));
  for (const [name, { bands }] of channels) {
    const line = (key) => bands.map((band) => `${place(band.created)},${axes.y(band[key])}`);
    const colour = colourOf(trend, name);
    add(svg, "polygon", { points: [...line("lowest"), ...line("highest").reverse()].join(" "), fill: colour, "fill-opacity": 0.2 / channels.length });
    add(svg, "polyline", { points: line("mean").join(" "), fill: "none", stroke: colour, "stroke-width": 1.8 });
  }
  for (const limit of limits) {
    add(svg, "path", { class: "limit", d: `M${MARGIN.left} ${axes.y(limit)}H${axes.right}` });
    labelLimit(svg, limitText(limit, Object.values(trend.channels)), axes.right, axes.y(limit));
  }
}

export function drawHistogram(svg, trend) {
  const channels = Object.entries(trend.channels).filter(([, { histogram }]) => histogram);
  const edges = channels.flatMap(([, { histogram }]) => histogram.edges);
  const [low, high] = [Math.min(...edges), Math.max(...edges)];
  const limits = limitsOf(Object.values(trend.channels));
  // A distant limit would squeeze the bars into a line, so it is only named.
  const near = limits.filter((limit) => limit > low - 2 * (high - low) && limit < high + 2 * (high - low));
  const range = around([low, high, ...near]);
  const tallest = Math.max(...channels.flatMap(([, { histogram }]) => histogram.counts));
  const across = { range, ticks: (width) => ticks(range, width / 70), title: valueTitle(trend) };
  const { x, y, bottom } = frame(svg, across, { range: [0, 1.1 * tallest], leastStep: 1, title: "Runs" });
  for (const [name, { histogram }] of channels) {
    const steps = histogram.counts.map((number, bin) => `V${y(number)}H${x(histogram.edges[bin + 1])}`);
    const colour = colourOf(trend, name);
    add(svg, "path", { d: `M${x(histogram.edges[0])} ${bottom}${steps.join("")}V${bottom}`, fill: colour, "fill-opacity": 0.2, stroke: colour, "stroke-width": 1.3 });
  }
  for (const limit of limits) {
    const above = limit > (range[0] + range[1]) / 2;
    const name = limitText(limit, Object.values(trend.channels));
    const text = near.includes(limit) ? name : above ? `${name} →` : `← ${name}`;
    if (near.includes(limit)) add(svg, "path", { class: "limit", d: `M${x(limit)} ${MARGIN.top}V${bottom}` });
    add(svg, "text", { class: "limit", x: x(limit), y: MARGIN.top - 6, "text-anchor": above ? "end" : "start" }, text);
  }
}
