// The page's words and numbers. Everything from the car is shown as text, never as HTML.

const EVENTS_SHOWN = 8;
const OUTLOOKS = {
  driving: "",
  waiting: "It will go on by itself.",
  recovering: "It is manoeuvring by itself.",
  stopped: "It stays until it is armed.",
};
const BASELINES = {
  obstacle: "MPPI with a penalty on obstacles",
  brt: "MPPI with a penalty on the unsafe set",
  "obstacle-lrf": "MPPI with a penalty on obstacles, and the output filter",
  "brt-lrf": "MPPI with a penalty on the unsafe set, and the output filter",
  shield: "Shield-MPPI",
};

export const element = (id) => document.getElementById(id);

export function reading(id, text, bad = false) {
  if (element(id).textContent !== text) element(id).textContent = text;
  element(id).classList.toggle("bad", bad);
}

export const number = (value, digits, unit, factor = 1) =>
  value == null ? "–" : `${(value * factor).toFixed(digits)} ${unit}`;

export const percent = (share) => `${Math.round(100 * share)}%`;

const made = (tag, properties) => Object.assign(document.createElement(tag), properties);

// What the filter keeps above a limit: the safe speed, or where speed does not matter, the clearance.
export const safety = (now, { grip }) =>
  grip
    ? { title: "Safe speed", value: now.safe_speed_m_s, limit: now.lead?.speed, of: "speed", unit: "m/s" }
    : { title: "Safety value", value: now.value_m, limit: now.threshold_m, of: "margin", unit: "m" };

export function showScene({ track, car, body, limits, method, follows, guarded, simulated, zones }) {
  reading("track", track);
  const size = `${number(body.length_m, 0, "cm", 100)} car, up to ${number(limits.speed_max_m_s, 1, "m/s")}`;
  const planner = method === "dualguard" ? "DualGuard MPPI" : `the baseline ${BASELINES[method]}`;
  const driver = follows ? "Driver: another program" : `Planner: ${planner}`;
  reading("about", `${size} (car file “${car}”). ${driver}${guarded ? "" : ", with no safety guarantee"}.`, !guarded);
  reading("kind", simulated ? "simulated" : "REAL CAR");
  element("kind").classList.toggle("real", !simulated);
  element("kind").hidden = false;
  element("zone-key").hidden = !zones.length;
}

export function showReadings({ telemetry: now, timing, laps, best_lap, events, pending, left_out, filtered, activity }, scene, stale) {
  if (stale) showNoStatus();
  else showStatus(now, activity);
  showLaps(laps, best_lap);
  reading("floor", now.floor_grip == null ? "not estimated yet" : `${percent(now.floor_grip)} of the car file's`);
  for (const part of document.querySelectorAll(".floor")) part.hidden = now.pace == null;
  reading("mode", now.mode === "driving" ? "armed" : now.mode);
  reading("speed", number(now.state?.speed, 2, "m/s"));
  reading("speed-note", now.speed_cap_m_s == null ? "last 15 s" : `dashed: cap, ${number(now.speed_cap_m_s, 2, "m/s")}`);
  const { title, value, limit, of, unit } = safety(now, scene);
  reading("value-title", title);
  reading("value", number(value, 2, unit), value < limit);
  reading("value-note", `dashed: ${of}, ${number(limit, 2, unit)}`);
  const degrees = Math.round((Math.abs(now.steer_rad) * 180) / Math.PI);
  reading("steering", degrees ? `${degrees}° ${now.steer_rad > 0 ? "left" : "right"}` : "straight");
  reading("filter", filtered ? "overriding" : "not acting", filtered);
  reading("pose", number(now.pose_age_s, 0, "ms", 1000), (now.pose_age_s ?? 1) > 0.1);
  const scan = now.scan_age_s > 1000 ? "none yet" : number(now.scan_age_s, 0, "ms", 1000);
  reading("scan", now.scan_age_s == null ? "no lidar" : scan, now.scan_age_s > 0.2);
  const blind = (now.blind_deg ?? []).map(([from, to]) => `${from}° to ${to}°`).join(", ");
  reading("blind", now.scan_age_s == null || now.scan_age_s > 1000 ? "–" : blind || "nowhere", Boolean(blind));
  const trip = now.round_trip_s == null ? "" : `, round trip ${number(now.round_trip_s, 0, "ms", 1000)}`;
  reading("link", now.link_ready ? `up${trip}` : "DOWN", !now.link_ready);
  const battery = `${number(now.battery_v, 1, "V")}${now.battery_low ? ", LOW" : ""}`;
  reading("battery", now.battery_v == null ? "not measured" : battery, Boolean(now.battery_low));
  reading("step", number(timing.step_ms, 1, "ms"), now.overran);
  const unmapped = left_out ? ", avoided but not in the safe set" : ", safe set not updated yet";
  reading("obstacles", `${now.obstacles.length}${pending ? unmapped : ""}`, pending);
  reading("laps", laps.length ? `${now.laps}, the last in ${number(now.last_lap_s, 2, "s")}` : "0");
  const lines = events.slice(-EVENTS_SHOWN).reverse().map(([t, text]) => `${t.toFixed(1)} s · ${text}`);
  if (element("events").textContent === lines.join("")) return;
  element("events").replaceChildren(...lines.map((textContent) => made("li", { textContent })));
}

function showLaps(laps, best) {
  reading("best-lap", best ? `${number(best[1], 2, "s")}, lap ${best[0]}` : "none yet");
  const [list, shown] = [element("lap-list"), JSON.stringify([laps, best])];
  if (list.dataset.shown === shown) return;
  list.dataset.shown = shown;
  const items = [...laps].reverse().map(([lap, timeS]) => {
    const item = made("li", { className: lap === best?.[0] ? "best" : "" });
    item.append(made("span", { textContent: `Lap ${lap} ` }), made("span", { textContent: number(timeS, 2, "s") }));
    return item;
  });
  list.replaceChildren(...items);
}

// What the car was last doing must not pass for what it does now.
function showNoStatus() {
  element("status").className = "live";
  reading("activity", "no data");
  for (const id of ["outlook", "reason", "readiness"]) reading(id, "");
}

function showStatus({ mode, why, following, refusal }, activity) {
  element("status").className = `live ${activity}`;
  reading("activity", activity);
  reading("outlook", mode === "braking" && activity === "stopped" ? "Braking. Then it stays until armed." : OUTLOOKS[activity]);
  const driver = following ? "Following a driver's demands." : "Following its own plan.";
  const parked = activity === "stopped" && mode === "disarmed";
  reading("reason", activity === "driving" ? driver : parked && why === refusal ? "" : why);
  reading("readiness", parked ? (refusal ? `Not ready. ${refusal}` : "Ready to arm.") : "");
}
