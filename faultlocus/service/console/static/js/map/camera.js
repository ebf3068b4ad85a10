// Which part of the feeder is on the screen.

export class Camera {
  x = 0; // the point of the feeder at the centre
  y = 0;
  scale = 1; // pixels for each unit of the feeder
  width = 0;
  height = 0;
  minScale = 0;
  maxScale = Infinity;

  toScreen({ x, y }) {
    return { x: (x - this.x) * this.scale + this.width / 2, y: (y - this.y) * this.scale + this.height / 2 };
  }

  toFeeder({ x, y }) {
    return { x: (x - this.width / 2) / this.scale + this.x, y: (y - this.height / 2) / this.scale + this.y };
  }

  /** Whether a point of the screen is at least `margin` pixels inside its edges. */
  shows({ x, y }, margin = 0) {
    return x >= margin && y >= margin && x <= this.width - margin && y <= this.height - margin;
  }

  pan(dxPx, dyPx) {
    this.x -= dxPx / this.scale;
    this.y -= dyPx / this.scale;
  }

  /** What is under `about` stays under it. */
  zoom(factor, about = { x: this.width / 2, y: this.height / 2 }) {
    const held = this.toFeeder(about);
    this.scale = Math.min(Math.max(this.scale * factor, this.minScale), this.maxScale);
    const moved = this.toScreen(held);
    this.pan(about.x - moved.x, about.y - moved.y);
  }

  /** Shows all `points`, and at least `leastExtent` of the feeder around them. */
  frame(points, marginPx, leastExtent) {
    let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
    for (const { x, y } of points) {
      [left, right] = [Math.min(left, x), Math.max(right, x)];
      [top, bottom] = [Math.min(top, y), Math.max(bottom, y)];
    }
    const fit = (sizePx, extent) => Math.max(sizePx - 2 * marginPx, sizePx / 2) / Math.max(extent, leastExtent);
    [this.x, this.y] = [(left + right) / 2, (top + bottom) / 2];
    this.scale = Math.min(fit(this.width, right - left), fit(this.height, bottom - top)) || 1;
  }
}
