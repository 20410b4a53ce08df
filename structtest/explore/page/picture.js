"use strict";

const SHADES = 16;
const MARGIN = 34;
const MOST_EDGES = 5000;

function ramp(...stops) {
  return Array.from({ length: SHADES }, (_, k) => {
    const at = (k / (SHADES - 1)) * (stops.length - 1);
    const first = Math.min(Math.floor(at), stops.length - 2);
    return `rgb(${stops[first].map((x, c) => x + (at - first) * (stops[first + 1][c] - x))})`;
  });
}
const WARM = ramp([247, 220, 140], [232, 117, 26], [109, 15, 31]);
const GREY = ramp([227, 231, 235], [90, 102, 112]);

/** Draws the hypotheses. What changes with the pointer goes on an overlay, which is cheap. */
class Picture {
  constructor(base, overlay, scene) {
    Object.assign(this, { base, overlay, scene, n: scene.x.length, zoom: 1, shift: [0, 0] });
    Object.assign(this, { state: null, chosen: [], cursor: -1, trace: [] });
    this.x = new Float64Array(this.n);
    this.y = new Float64Array(this.n);
    new ResizeObserver(() => this.redraw()).observe(base);
  }

  inPlay(node) {
    return this.state.active[node] === "1";
  }

  where(test) {
    return [...this.x.keys()].filter(i => this.inPlay(i) && test(this.x[i], this.y[i]));
  }

  /** The node for which `cost(dx, dy, node)` is least, or -1 if none is below `most`. */
  nearest([x, y], most, cost = Math.hypot) {
    let best = -1;
    for (let i = 0; i < this.n; i++) {
      const value = cost(this.x[i] - x, this.y[i] - y, this.inPlay(i) ? 0 : 3);
      if (value < most) [best, most] = [i, value];
    }
    return best;
  }

  magnify(factor, [x, y]) {
    factor = Math.max(factor, 1 / this.zoom);
    this.zoom *= factor;
    this.shift = this.zoom < 1.001 ? [0, 0] : [x, y].map((at, k) => at - factor * (at - this.shift[k]));
    this.redraw();
  }

  pan(dx, dy) {
    this.shift = [this.shift[0] + dx, this.shift[1] + dy];
    this.redraw();
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (!this.state) return;
      this.place();
      this.drawBase();
      this.drawOverlay();
    });
  }

  place() {
    const { clientWidth, clientHeight } = this.base;
    let [width, height] = [clientWidth - 2 * MARGIN, clientHeight - 2 * MARGIN];
    if (this.scene.square) width = height = Math.min(width, height);
    const [left, bottom] = [(clientWidth - width) / 2, (clientHeight + height) / 2];
    for (let i = 0; i < this.n; i++) {
      this.x[i] = (left + width * this.scene.x[i]) * this.zoom + this.shift[0];
      this.y[i] = (bottom - height * this.scene.y[i]) * this.zoom + this.shift[1];
    }
    const room = Math.sqrt((width * height) / this.n) * this.zoom;
    this.radius = Math.min(Math.max(room * (this.scene.kind === "points" ? 0.36 : 0.16), 1.2), 9);
  }

  cleared(canvas) {
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    return pen;
  }

  visible(i) {
    return this.x[i] > -9 && this.y[i] > -9 && this.x[i] < innerWidth && this.y[i] < innerHeight;
  }

  /** Tiny marks are squares, which are many times faster to fill. */
  marks(pen, nodes, radius, colour, square = radius < 2.5) {
    pen.fillStyle = colour;
    for (const i of nodes) {
      if (!this.visible(i)) continue;
      if (square) {
        pen.fillRect(this.x[i] - radius, this.y[i] - radius, 2 * radius, 2 * radius);
      } else {
        pen.beginPath();
        pen.arc(this.x[i], this.y[i], radius, 0, 7);
        pen.fill();
      }
    }
  }

  lines(pen, edges, colour) {
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1 });
    for (const [a, b] of edges) {  // one long path takes far longer to stroke
      pen.beginPath();
      pen.moveTo(this.x[a], this.y[a]);
      pen.lineTo(this.x[b], this.y[b]);
      pen.stroke();
    }
  }

  /** Returns whether the edges in play were few enough to draw. */
  drawEdges(pen) {
    const shown = this.scene.edges.filter(([a, b]) => this.visible(a) && this.visible(b));
    const live = shown.filter(([a, b]) => this.inPlay(a) && this.inPlay(b));
    if (shown.length <= MOST_EDGES) this.lines(pen, shown, "#e6eaef");
    if (live.length <= MOST_EDGES) this.lines(pen, live, "#8795a199");
    return live.length <= MOST_EDGES;
  }

  drawBase() {
    const pen = this.cleared(this.base);
    const { values, scores, rejected, candidates = [] } = this.state;
    const [warm, grey, untested] = [WARM.map(() => []), GREY.map(() => []), []];
    for (let i = 0; i < this.n; i++) {
      const lit = rejected ? rejected[i] === "1" : this.inPlay(i);
      const strength = lit && scores ? scores[i] ** 3 : -Math.log10(values[i]) / 3.5;
      const shade = Math.min(Math.floor(strength * SHADES), SHADES - 1);
      if (values[i] === null) untested.push(i);
      else (lit ? warm : grey)[shade].push(i);
    }
    const hint = this.drawEdges(pen) ? "" : "Point at a node, or zoom in, to see edges";
    this.marks(pen, untested, this.radius * 0.4, "#b6c0ca");
    grey.forEach((nodes, k) => this.marks(pen, nodes, this.radius * 0.6, GREY[k], true));
    const next = new Set(candidates.flat());
    if (next.size < warm.flat().length && this.radius > 1.5) {
      this.marks(pen, next, this.radius + 1.1, "#0072b2");
    }
    warm.forEach((nodes, k) => this.marks(pen, nodes, this.radius, WARM[k]));
    const [across, up] = this.scene.axes;
    Object.assign(pen, { fillStyle: "#1c2733", font: "13px system-ui", textAlign: "center" });
    pen.fillText(hint || across, this.base.clientWidth / 2, this.base.clientHeight - 8);
    pen.rotate(-Math.PI / 2);
    pen.fillText(up, -this.base.clientHeight / 2, 18);
  }

  drawOverlay() {
    const pen = this.cleared(this.overlay);
    this.marks(pen, this.chosen, this.radius + 1.2, "#56b4e9");
    this.lines(pen, this.scene.edges.filter(edge => edge.includes(this.cursor)), "#1c2733");
    Object.assign(pen, { strokeStyle: "#1c2733", lineWidth: 1.5 });
    pen.beginPath();
    for (const [x, y] of this.trace) pen.lineTo(x, y);
    pen.stroke();
    if (this.cursor >= 0) {
      pen.beginPath();
      pen.arc(this.x[this.cursor], this.y[this.cursor], this.radius + 4, 0, 7);
      pen.stroke();
    }
  }
}

function insidePolygon(corners, x, y) {
  let inside = false;
  for (let k = 0, last = corners.length - 1; k < corners.length; last = k++) {
    const [[ax, ay], [bx, by]] = [corners[k], corners[last]];
    if (ay > y !== by > y && x < ax + ((y - ay) * (bx - ax)) / (by - ay)) inside = !inside;
  }
  return inside;
}
