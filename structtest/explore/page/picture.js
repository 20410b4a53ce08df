"use strict";

const SHADES = 16;
const MARGIN = 34;
const MOST_EDGES = 5000;
const P_DECADES = 3.5;  // the powers of ten that the shades span for p-values, down from 1
const MASKED_DECADES = 2.5;  // and for masked values, down from the largest that the mask gives

function ramp(...stops) {
  return Array.from({ length: SHADES }, (_, k) => {
    const at = (k / (SHADES - 1)) * (stops.length - 1);
    const first = Math.min(Math.floor(at), stops.length - 2);
    return `rgb(${stops[first].map((x, c) => x + (at - first) * (stops[first + 1][c] - x))})`;
  });
}
const WARM = ramp([247, 220, 140], [232, 117, 26], [109, 15, 31]);
const COOL = ramp([221, 208, 240], [146, 104, 204], [48, 16, 102]);  // for effects that go down
const GREY = ramp([227, 231, 235], [90, 102, 112]);

/** Draws the hypotheses. What changes with the pointer goes on an overlay, which is cheap. */
class Picture {
  constructor(base, overlay, scene) {
    Object.assign(this, { base, overlay, scene, n: scene.x.length, zoom: 1, shift: [0, 0] });
    Object.assign(this, { state: null, chosen: [], culprits: [], cursor: -1, trace: [] });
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
    const share = { points: 0.36, network: 0.22 }[this.scene.kind] ?? 0.16;
    this.radius = Math.min(Math.max(room * share, 1.2), 9);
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
        this.outline(pen, i, radius);
        pen.fill();
      }
    }
  }

  /** Trace a node: a circle, or a triangle that points the way of its effect. */
  outline(pen, node, radius) {
    const [x, y] = [this.x[node], this.y[node]];
    const sign = this.scene.signs?.[node];
    pen.beginPath();
    if (!sign) return pen.arc(x, y, radius, 0, 7);
    pen.moveTo(x, y - 1.3 * sign * radius);
    pen.lineTo(x + 1.2 * radius, y + 0.8 * sign * radius);
    pen.lineTo(x - 1.2 * radius, y + 0.8 * sign * radius);
    pen.closePath();
  }

  /** How promising a tested node looks: 0 is the palest shade, and 1 or more the darkest. */
  promise(node) {
    const { values, scores, done } = this.state;
    if (done || !this.inPlay(node)) return -Math.log10(values[node]) / P_DECADES;
    if (scores) return scores[node] ** 3;
    // A null's masked value is spread below `low`. Shades from 1 would make every null look good.
    return Math.max(-Math.log10(values[node] / this.scene.low) / MASKED_DECADES, 0);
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
    const { values, rejected, candidates = [] } = this.state;
    const [warm, cool, grey] = [WARM, COOL, GREY].map(shades => shades.map(() => []));
    const untested = [];
    for (let i = 0; i < this.n; i++) {
      if (values[i] === null) {
        untested.push(i);
        continue;
      }
      const lit = rejected ? rejected[i] === "1" : this.inPlay(i);
      const coloured = this.scene.signs?.[i] < 0 ? cool : warm;
      const shade = Math.min(Math.floor(this.promise(i) * SHADES), SHADES - 1);
      (lit ? coloured : grey)[shade].push(i);
    }
    const hint = this.drawEdges(pen) ? "" : "Point at a node, or zoom in, to see edges";
    this.marks(pen, untested, this.radius * 0.4, "#b6c0ca");
    grey.forEach((nodes, k) => this.marks(pen, nodes, this.radius * 0.6, GREY[k], true));
    const next = new Set(candidates.flat());
    if (next.size < warm.flat().length + cool.flat().length && this.radius > 1.5) {
      this.marks(pen, next, this.radius + 1.1, "#0072b2");
    }
    for (let k = 0; k < SHADES; k++) {
      this.marks(pen, warm[k], this.radius, WARM[k]);
      this.marks(pen, cool[k], this.radius, COOL[k]);
    }
    const [across, up] = this.scene.axes;
    Object.assign(pen, { fillStyle: "#1c2733", font: "13px system-ui", textAlign: "center" });
    pen.fillText(hint || across, this.base.clientWidth / 2, this.base.clientHeight - 8);
    pen.rotate(-Math.PI / 2);
    pen.fillText(up, -this.base.clientHeight / 2, 18);
  }

  drawOverlay() {
    const pen = this.cleared(this.overlay);
    this.marks(pen, this.culprits, this.radius + 4, "#e0004d");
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
