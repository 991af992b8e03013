// The pit page's link to its server, and its controls.

import { Dial } from "./dial.js";
import { listenToGestures } from "./gestures.js";
import { ManualControls, gamepadAsksToStop, gamepadHelp } from "./manual.js";
import { TrackMap } from "./map.js";
import { Plot } from "./plot.js";
import { element, number, percent, reading, safety, showReadings, showScene } from "./readings.js";

const POLL_MS = 50;
const DEMAND_MS = 40;
const RENEW_MS = 200;
const STALE_S = 0.5;
const DEADMAN_S = 1; // A car that is not braking this long after the deadman's release is stopped.
const SCALE_PIXELS = 120;

let state = { telemetry: null };
let heardAt = -Infinity;
let lease = null; // Set while this page has the car armed. Its times are on the car's clock.
let armedHere = false; // The car, as last heard, goes only while this page renews its lease.
let redrawing = false;

const map = new TrackMap(element("map"));
const speedPlot = new Plot(element("speed-plot"), "#6aa7e8");
const valuePlot = new Plot(element("value-plot"), "#5ee6a0");
const controls = new ManualControls(element("pad"), () => lease?.manual);
const cap = new Dial("cap", {
  chosen: ({ valueAsNumber, max }) => (valueAsNumber < max ? Number(valueAsNumber.toFixed(2)) : null),
  words: (speed) => (speed == null ? "none" : number(speed, 2, "m/s")),
  send: (speed_m_s) => order("cap", { speed_m_s }),
});
const pace = new Dial("pace", {
  chosen: ({ valueAsNumber }) => valueAsNumber,
  words: (share) => (share == null ? "" : `${percent(share)} of the grip`),
  send: (share) => order("pace", { share }),
});

async function get(path) {
  const answer = await fetch(path, { signal: AbortSignal.timeout(3000) });
  return answer.json();
}

async function post(path, body = {}) {
  try {
    const answer = await fetch(path, { method: "POST", body: JSON.stringify(body) });
    return (await answer.json()).problem;
  } catch {
    return "The pit server does not answer. Use the kill switch if the car is moving.";
  }
}

async function order(path, body) {
  reading("problem", "");
  reading("problem", await post(path, body));
}

function stop() {
  lease = null;
  order("stop");
}

async function arm(manual) {
  document.activeElement.blur(); // So that Enter cannot arm it again.
  controls.release();
  const mine = (lease = { manual, drove: false, askedAt: Infinity, obeyedAt: Infinity });
  await order(manual ? "drive" : "arm");
  mine.askedAt = state.telemetry.t;
  if (!lease) stop(); // A Stop that was pressed meanwhile may have reached the car first.
}

// Asked to stand still, the paper's car first drives on to a place that it can start from again.
// The deadman must not wait for that indefinitely.
async function sendDemand() {
  const now = state.telemetry;
  const demand = controls.demand(map.scene, now);
  if (demand.speed > 0 || now.speed_m_s === 0) lease.obeyedAt = now.t;
  if (now.t > lease.obeyedAt + DEADMAN_S) stop();
  else await post("demand", demand);
}

// One call at a time, so that requests can neither pile up nor overtake one another.
async function repeat(periodMs, act) {
  for (;;) {
    const pause = new Promise((resolve) => setTimeout(resolve, periodMs));
    await act();
    await pause;
  }
}

async function poll() {
  try {
    state = await get("state");
    heardAt = performance.now();
    if (state.scene && state.scene !== map.scene?.run) begin(await get("scene"));
  } catch {
    return; // The banner says so.
  }
  if (staleness()) return;
  const { telemetry: now, filtered } = state;
  if (lease && state.armed) lease.drove = true;
  else if (lease && (lease.drove || now.t > lease.askedAt + 1)) lease = null;
  armedHere = state.armed && (armedHere || Boolean(lease));
  map.remember(state);
  speedPlot.remember({ t: now.t, value: now.state?.speed, limit: now.speed_cap_m_s, filtered });
  valuePlot.remember({ t: now.t, ...safety(now, map.scene), filtered });
  redraw();
}

function begin(scene) {
  lease = null;
  armedHere = false;
  map.show(scene);
  showScene(scene);
  const { speed_min_m_s: min, speed_max_m_s: max } = scene.limits;
  Object.assign(element("cap"), { min, max });
  element("pace").min = scene.least_pace;
  element("capping").hidden = min === max;
  element("put-back").hidden = !scene.simulated;
  speedPlot.reset(max);
  valuePlot.reset(4 * state.telemetry.threshold_m);
}

// What becomes of a car that the page can no longer hear.
function outlook() {
  if (lease || armedHere) return "The car stops by itself, since this page no longer keeps it armed.";
  if (!state.armed) return "When last heard, the car was stopped.";
  return "This page did not arm the car, so it may drive on. Stop it where it was armed, or use the kill switch.";
}

function staleness() {
  const sinceS = (performance.now() - heardAt) / 1000;
  if (sinceS > STALE_S && heardAt > 0) return `No answer from offboard pit for ${sinceS.toFixed(0)} s.\n${outlook()}`;
  if (!state.telemetry) return "Waiting for the car. Is onboard start running?";
  const silentS = state.silent_s + sinceS;
  if (silentS > STALE_S) return `No data from the car for ${silentS.toFixed(0)} s.\n${outlook()}`;
  return state.run === map.scene?.run ? "" : state.problem || "Loading the track.";
}

function redraw() {
  if (!redrawing) requestAnimationFrame(render);
  redrawing = true;
}

function render() {
  redrawing = false;
  const [stale, now] = [staleness(), state.telemetry];
  document.body.classList.toggle("stale", Boolean(stale));
  reading("banner", stale);
  const parked = !stale && now.mode === "disarmed" && !state.armed;
  element("arm").disabled = !parked || Boolean(now.refusal);
  element("drive").disabled = element("arm").disabled || map.scene.follows; // Two drivers' demands would mix.
  element("put-back").disabled = !parked;
  element("cap").disabled = element("pace").disabled = !now || !map.scene;
  element("manual").hidden = !lease?.manual;
  if (!now || !map.scene) return;
  showReadings(state, map.scene, stale);
  map.draw(state);
  speedPlot.draw();
  valuePlot.draw();
  renderControls(now);
}

function renderControls(now) {
  const [{ view }, { throttle, left }] = [map, controls.stick];
  cap.show(now.speed_cap_m_s);
  pace.show(now.pace);
  element("pacing").hidden = now.pace == null;
  Object.assign(element("stick").style, { left: `${50 - 50 * left}%`, top: `${100 - 100 * throttle}%` });
  reading("gamepad", gamepadHelp());
  element("fit").ariaPressed = view.mode === "whole";
  element("follow").ariaPressed = view.mode === "following";
  const lengthM = view.roundLengthM(SCALE_PIXELS);
  reading("scale", `${lengthM} m`);
  element("scale").style.width = `${lengthM * view.scale}px`;
}

const clicks = {
  stop,
  arm: () => arm(false),
  drive: () => arm(true),
  "put-back": () => order("put-back"),
  "zoom-in": () => map.view?.zoom(1.5),
  "zoom-out": () => map.view?.zoom(1 / 1.5),
  fit: () => map.view?.fit(),
  follow: () => map.view?.follow(),
};
for (const [id, act] of Object.entries(clicks)) element(id).addEventListener("click", act);
element("stop").addEventListener("pointerdown", stop);
for (const type of ["keydown", "keyup"]) {
  addEventListener(type, (event) => {
    if (event.code !== "Space") return;
    event.preventDefault(); // Or it would press whichever button has the focus.
    if (type === "keydown" && !event.repeat) stop();
  });
}
// Without the focus, the page would not hear that a key has been let go.
addEventListener("blur", () => lease?.manual && stop());
listenToGestures(map, { cones: () => state.telemetry?.obstacles ?? [], order, redraw });

repeat(POLL_MS, poll);
repeat(RENEW_MS, redraw); // When no state comes, the banner must.
repeat(POLL_MS, () => state.armed && gamepadAsksToStop() && stop());
// Only a page that shows live data keeps the car going.
repeat(RENEW_MS, () => lease && !staleness() && post("renew"));
repeat(DEMAND_MS, () => lease?.manual && !staleness() && sendDemand());
