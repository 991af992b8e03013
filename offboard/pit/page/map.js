// The drawing of the track and the car. It knows nothing of the server but the unsafe picture.

import { AMBER, dashed, disc, fill, freshPen, line, stroke } from "./pen.js";
import { View } from "./view.js";

const LANE = "#3a444f";
const [BACKUP, ZONE, TRAIL] = ["#ff5c8a", "#35d0d6", "#8f959c"]; // As in the legend.
const [FADE_FROM_M, FADE_TO_M] = [7, 12];
const TRAIL_POINTS = 400;
const PICTURE_MS = 100; // The least time between two pictures of the unsafe region.
const OVERSCAN = 0.06; // A picture reaches past the view by this share, which moves while it loads.
const SMALL_CAR_PIXELS = 12; // A car that is drawn shorter than this gets a ring, to be found by.
const LONGEST_LABEL = 40;
const SMALLEST_CONE_PIXELS = 4; // Its radius as drawn, however far off the view is.

function outline({ x, y, yaw, length_m, width_m }) {
  const [cos, sin] = [Math.cos(yaw) / 2, Math.sin(yaw) / 2];
  const corner = ([a, b]) => [x + a * length_m * cos - b * width_m * sin, y + a * length_m * sin + b * width_m * cos];
  return line([[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]].map(corner));
}

export class TrackMap {
  constructor(canvas) {
    this.canvas = canvas;
    this.scene = this.view = this.unsafe = this.dragged = null;
    this.nextPictureAt = 0;
  }

  show(scene) {
    this.scene = scene;
    this.view = new View(this.canvas, scene);
    this.unsafe = null;
    this.trail = [];
    this.lane = line(scene.rings.flatMap((ring) => [...ring, null]));
    this.zones = scene.zones.map((zone) => ({ ...zone, floor: line(zone.rings.flatMap((ring) => [...ring, null])) }));
    const [x, y, yaw] = scene.start;
    const across = (m) => [x - m * Math.sin(yaw), y + m * Math.cos(yaw)];
    this.startLine = line([across(-scene.body.length_m), across(scene.body.length_m)]);
  }

  remember({ telemetry: { state: car, mode }, filtered }) {
    if (mode === "disarmed") this.trail.at(-1) && this.trail.push(null);
    else if (car) this.trail.push({ at: [car.x, car.y], filtered });
    this.trail = this.trail.slice(-TRAIL_POINTS);
  }

  drawnRadiusM(cone) {
    return Math.max(cone.radius_m, SMALLEST_CONE_PIXELS / this.view.scale);
  }

  draw({ telemetry, table, paths, filtered }) {
    const { view, trail } = this;
    const car = telemetry.state;
    const pen = freshPen(this.canvas);
    view.update(car);
    pen.save();
    pen.transform(view.scale, 0, 0, -view.scale, -view.window.west * view.scale, view.window.north * view.scale);
    fill(pen, this.lane, LANE);
    if (car) this.drawUnsafe(pen, { ...car, speed: this.atFullPace(car.speed, telemetry.pace) }, table, telemetry.mode !== "disarmed");
    for (const { floor } of this.zones) {
      fill(pen, floor, `${ZONE}38`);
      dashed(pen, floor, ZONE, 1);
    }
    stroke(pen, this.lane, "#e6e9ec", 2);
    this.labelZones(pen);
    stroke(pen, this.startLine, "#ffffff66", 3);
    stroke(pen, line(trail.map((point) => point?.at)), TRAIL, 1.5);
    stroke(pen, line(trail.flatMap((point) => (point?.filtered ? [point.at, point.at] : [null]))), AMBER, 3);
    const [plan, ...rollouts] = paths.map(([xs, ys]) => line(xs.map((x, step) => [x, ys[step]])));
    for (const rollout of rollouts) stroke(pen, rollout, "#6aa7e8aa", 1.2);
    if (plan) stroke(pen, plan, "#5ee6a0", 3);
    dashed(pen, line(telemetry.backup), BACKUP, 2.5);
    for (const object of telemetry.objects) {
      const colour = object.kind === "car" ? "#d98cff" : "#ff8c1a";
      fill(pen, outline(object), colour);
      stroke(pen, outline(object), colour, 3); // The lidar may have seen only one face.
    }
    for (const cone of telemetry.obstacles) {
      const { x, y } = cone.name === this.dragged?.name ? { ...cone, ...this.dragged } : cone;
      fill(pen, disc(x, y, this.drawnRadiusM(cone)), "#ff8c1a");
      stroke(pen, disc(x, y, this.drawnRadiusM(cone)), "#ffffff", 1.5);
    }
    if (car) this.drawCar(pen, car, filtered ? AMBER : "#f4f6f8");
    pen.restore();
    if (view.mode !== "whole") this.drawOverview(pen, car);
  }

  // The table is for the full pace. At a lower one, a speed is as unsafe as this higher one is there.
  atFullPace(speed, pace) {
    const crawl = this.scene.limits.speed_min_m_s;
    return speed > crawl ? Math.sqrt(crawl ** 2 + (speed ** 2 - crawl ** 2) / (pace ?? 1)) : speed;
  }

  labelZones(pen) {
    const { scale, window } = this.view;
    pen.save();
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    const look = { font: "12px system-ui, sans-serif", textBaseline: "middle", lineWidth: 3 };
    Object.assign(pen, look, { fillStyle: ZONE, strokeStyle: "#14181d" });
    for (const { caption, at: [x, y], side: [east, north] } of this.zones) {
      const lines = caption.split("\n");
      const firstRow = ((1 - lines.length) * (1 + Math.round(north))) / 2;
      pen.textAlign = ["right", "center", "left"][1 + Math.round(east)];
      lines.forEach((text, row) => {
        const shown = text.length > LONGEST_LABEL ? `${text.slice(0, LONGEST_LABEL)}…` : text;
        const place = [(x - window.west) * scale + 8 * east, (window.north - y) * scale - 12 * north + 14 * (firstRow + row)];
        pen.strokeText(shown, ...place);
        pen.fillText(shown, ...place);
      });
    }
    pen.restore();
  }

  drawUnsafe(pen, car, table, moving) {
    this.loadUnsafe(car, table);
    if (!this.unsafe) return;
    const { image, west, south, east, north } = this.unsafe;
    pen.save();
    pen.clip(this.lane, "evenodd");
    pen.scale(1, -1);
    pen.drawImage(image, west, -north, east - west, north - south);
    if (moving) {
      // Far from the car, its heading means nothing, and the colours would only flicker.
      const fade = pen.createRadialGradient(car.x, -car.y, FADE_FROM_M, car.x, -car.y, FADE_TO_M);
      fade.addColorStop(0, `${LANE}00`);
      fade.addColorStop(1, LANE);
      pen.fillStyle = fade;
      pen.fillRect(west, -north, east - west, north - south);
    }
    pen.restore();
  }

  // A browser reuses an image with the same address, so the address holds all that the picture depends on.
  loadUnsafe(car, table) {
    const { scene, view } = this;
    const [seen, spareM] = [view.window, OVERSCAN * view.spanM];
    const window = {
      west: Math.max(seen.west - spareM, scene.bounds[0]),
      south: Math.max(seen.south - spareM, scene.bounds[1]),
      east: Math.min(seen.east + spareM, scene.bounds[2]),
      north: Math.min(seen.north + spareM, scene.bounds[3]),
    };
    if (window.west >= window.east || window.south >= window.north) return;
    const speed = Math.max(0, car.speed).toFixed(1);
    const address = `unsafe?${new URLSearchParams({ ...window, yaw: car.yaw.toFixed(2), speed, table })}`;
    if (address === this.unsafe?.address || performance.now() < this.nextPictureAt) return;
    const [image, next] = [new Image(), performance.now() + PICTURE_MS];
    this.nextPictureAt = Infinity;
    image.onerror = () => (this.nextPictureAt = next);
    image.onload = () => {
      if (scene === this.scene) this.unsafe = { image, address, ...window };
      this.nextPictureAt = next;
    };
    image.src = address;
  }

  drawCar(pen, { x, y, yaw }, colour) {
    const { length_m, width_m, rear_overhang_m } = this.scene.body;
    const [tail, nose, side] = [-rear_overhang_m, length_m - rear_overhang_m, width_m / 2];
    pen.translate(x, y);
    pen.rotate(yaw);
    fill(pen, line([[tail, side], [nose, side], [nose, -side], [tail, -side]]), colour);
    const back = nose - length_m / 3;
    fill(pen, line([[back, width_m / 3], [nose - length_m / 12, 0], [back, -width_m / 3]]), "#14181d");
    fill(pen, disc(0, 0, width_m / 9), "#14181d");
    if (length_m * this.view.scale < SMALL_CAR_PIXELS) {
      stroke(pen, disc((tail + nose) / 2, 0, SMALL_CAR_PIXELS / this.view.scale), colour, 1.5);
    }
  }

  // The whole track, small, in the lower right corner.
  drawOverview(pen, car) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const [west, south, east, north] = this.scene.bounds;
    const scale = Math.min((0.22 * width) / (east - west), (0.3 * height) / (north - south));
    const [across, up, border] = [(east - west) * scale, (north - south) * scale, 8];
    pen.translate(width - across - 2 * border, height - 2 * border);
    pen.fillStyle = "#14181de6";
    pen.fillRect(-border, -up - border, across + 2 * border, up + 2 * border);
    pen.transform(scale, 0, 0, -scale, -west * scale, south * scale);
    fill(pen, this.lane, "#66727f");
    stroke(pen, this.lane, "#66727f", 1);
    if (car) fill(pen, disc(car.x, car.y, 4 / scale), "#5ee6a0");
  }
}
