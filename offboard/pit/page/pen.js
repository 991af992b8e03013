// What the map and the plots share.

export const AMBER = "#ffc933"; // The output filter is acting.

// Clears the canvas, and returns a context that draws sharply in CSS pixels.
export function freshPen(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((n) => Math.round(n * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.resetTransform();
  pen.clearRect(0, 0, width, height);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = pen.lineCap = "round";
  return pen;
}

// A line through points [x, y]. A null among them breaks it.
export function line(points) {
  const path = new Path2D();
  points.forEach((point, index) => {
    if (point) points[index - 1] ? path.lineTo(...point) : path.moveTo(...point);
  });
  return path;
}

export function disc(x, y, radius) {
  const path = new Path2D();
  path.arc(x, y, radius, 0, 2 * Math.PI);
  return path;
}

export function fill(pen, path, colour) {
  pen.fillStyle = colour;
  pen.fill(path, "evenodd");
}

// The width is in CSS pixels, however the pen is scaled.
export function stroke(pen, path, colour, pixels) {
  const { a, b } = pen.getTransform();
  pen.strokeStyle = colour;
  pen.lineWidth = (pixels * devicePixelRatio) / Math.hypot(a, b);
  pen.stroke(path);
}

export function dashed(pen, path, colour, pixels) {
  const { a, b } = pen.getTransform();
  pen.setLineDash([(5 * devicePixelRatio) / Math.hypot(a, b)]);
  stroke(pen, path, colour, pixels);
  pen.setLineDash([]);
}
