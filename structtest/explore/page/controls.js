"use strict";

const $ = id => document.getElementById(id);
const count = n => n.toLocaleString("en");
const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
const short = x => String(Number(x.toPrecision(3)));
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

let scene, state, picture;
let pending = null;  // the move on show: what to send, and how to describe it
let selection = [], clicked = [], otherSide = null, running = false, suggestion = -1;
let queue = Promise.resolve();

async function ask(name, message) {
  const shown = { version: state?.version, score: $("score").value, colour: $("colour").value };
  const options = message && { method: "POST", body: JSON.stringify({ ...shown, ...message }) };
  const response = await fetch(name + location.search, options).catch(() => {
    throw Error("the server is not answering. Repeat the command, and open the address it prints");
  });
  const answer = await response.json();
  if (response.status === 409) show(await ask("state", {}));
  if (!response.ok) {
    throw Object.assign(Error(answer.error), { refused: response.status === 422, culprits: answer.culprits });
  }
  return answer;
}

/** Do one thing at a time, in the order asked, and show a refusal. */
function act(task) {
  queue = queue.then(async () => {
    document.body.ariaBusy = "true";
    $("error").hidden = true;
    try {
      await task();
    } catch (error) {
      setRunning(false);
      $("error").textContent = `${error.message[0].toUpperCase()}${error.message.slice(1)}.`;
      $("error").hidden = false;
    }
    document.body.ariaBusy = "false";
  });
}

function describe(node) {
  const value = state.values[node];
  if (value === null) return `${scene.labels[node]}: untested`;
  const direction = { "1": ", up", "-1": ", down" }[scene.signs?.[node]] ?? "";
  const name = `${scene.labels[node]}${direction}`;
  if (state.hidden[node] === "0") return `${name}: p = ${short(value)}`;
  return `${name}: masked, so p is about ${short(value)} or ${describeMirrors(value)}`;
}

/** Read a table of evenly spaced knots at a share of its length. */
function interpolate(knots, share) {
  const at = share * (knots.length - 1);
  const k = Math.min(Math.floor(at), knots.length - 2);
  return knots[k] + (at - k) * (knots[k + 1] - knots[k]);
}

/** The large p-values that would show this masked value. */
function describeMirrors(masked) {
  const mirrors = scene.mirrors.map(knots => interpolate(knots, masked / scene.low));
  const [least, greatest] = mirrors.map(p => (p < 0.9995 ? short(p) : "nearly 1"));
  return scene.copies === 1 ? least : `one of ${count(scene.copies)} values from ${least} to ${greatest}`;
}

function show(next) {
  const before = state;
  state = picture.state = next;
  const tested = [...state.values.keys()].filter(i => state.values[i] !== null);
  const peeled = tested.filter(i => !picture.inPlay(i));
  state.remaining = tested.length - peeled.length;
  $("in-play").textContent = count(state.remaining);
  $("peeled").textContent = count(peeled.length);
  showEstimate();
  showRevealed(peeled, peeled.filter(i => !before || before.active[i] === "1"));
  showLegend();
  $("unmet").textContent = state.unmet ?? "";
  $("unmet").hidden = !state.unmet;
  $("steering").hidden = $("progress").hidden = state.done;
  $("result").hidden = !state.done;
  if (state.done) {
    $("headline").textContent = state.headline;
    const lines = state.facts.map(([className, text]) => ({ className, textContent: `${className}: ${text}` }));
    $("facts").replaceChildren(...lines.map(line => element("p", line)));
  }
  if (before?.version !== state.version) clearMove();
  point(picture.cursor);
  picture.redraw();
}

function showLegend() {
  const darkest = Number((scene.low / 10 ** MASKED_DECADES).toPrecision(1));
  const scale = state.scores ? "low to high score" : `masked value from ${short(scene.low)} to ${darkest}`;
  $("ramp-name").textContent = state.done
    ? "discoveries: darker is a smaller p-value"
    : `in play: darker is more promising (${scale})`;
  $("greys-name").textContent = state.done ? "the rest" : "peeled";
  for (const key of document.querySelectorAll(".while-running")) key.hidden = state.done;
}

function showEstimate() {
  const known = state.estimate !== null;
  // The estimate is cautious and can pass 1. The number still shows whether a move has helped.
  const caveat = state.estimate > 1 ? " It is cautious, so it can be above 1." : "";
  $("estimate").textContent = known
    ? `Error estimate ${short(state.estimate)}; ${scene.method_title} stops when it falls to ${scene.alpha}.${caveat}`
    : `${scene.method_title} stops at alpha = ${scene.alpha}. Its estimate must stay hidden.`;
  $("gauge").hidden = !known;
  $("level").style.width = `${100 * Math.min(state.estimate, 1)}%`;
  $("target").style.left = `${100 * scene.alpha}%`;
}

function showRevealed(peeled, fresh) {
  const bins = Array(20).fill(0);
  for (const i of peeled) bins[Math.min(Math.floor(20 * state.values[i]), 19)]++;
  const bars = bins.map(() => element("div"));
  bars.forEach((bar, k) => (bar.style.height = `${(100 * bins[k]) / Math.max(...bins, 1)}%`));
  $("histogram").replaceChildren(...bars);
  const lines = fresh.slice(0, 50).map(i => element("li", { textContent: describe(i) }));
  $("revealed").replaceChildren(...[...lines, ...$("revealed").children].slice(0, 50));
}

function point(node) {
  picture.cursor = node;
  $("under-cursor").textContent = node < 0 ? "" : describe(node);
  picture.drawOverlay();
}

function offer(move, text, nodes = [], culprits = []) {
  pending = move;
  picture.chosen = nodes;
  picture.culprits = culprits;
  $("culprit-key").hidden = !culprits.length;
  $("spare").hidden = !culprits.length || culprits.length === nodes.length;
  $("pending").textContent = text;
  $("confirm").disabled = !move;
  $("cancel").disabled = !move && !nodes.length;
  $("widen").hidden = Boolean(move) || !nodes.length || !scene.branches;
  $("flip").hidden = !otherSide;
  picture.drawOverlay();
}

function clearMove() {
  [selection, clicked, otherSide, picture.trace] = [[], [], null, []];
  $("constraint").value = state.constraint;
  offer(null, "Choose what to peel. Each move is shown before it is made.");
}

async function select(nodes, branch = false) {
  selection = nodes;
  if (!nodes.length || state.done) return clearMove();
  try {
    selection = (await ask("preview", { kind: "peel", nodes, branch })).nodes;
  } catch (error) {
    if (error.refused) {
      // The selection stays, so that a click can add what it lacks or drop what is in the way.
      const isClicked = new Set(clicked.flat());
      clicked.push(...nodes.filter(i => !isClicked.has(i)).map(i => [i]));
      const text = "This selection cannot be peeled. With the Node tool, click to add or drop a node.";
      offer(null, text, nodes, error.culprits);
    } else {
      clearMove();
    }
    throw error;
  }
  const what = selection.length > 1 ? `${count(selection.length)} nodes` : scene.labels[selection[0]];
  const all = selection.filter(i => state.values[i] !== null).length >= state.remaining;
  const warning = all ? " Warning: nothing would be left, so nothing could be discovered." : "";
  offer({ kind: "peel", nodes: selection }, `Peel ${what}? There is no undo.${warning}`, selection);
}

/** The smallest candidate that holds a node: in a region, its slice. */
function sliceOf(node) {
  const holding = (state.candidates ?? []).filter(nodes => nodes.includes(node));
  return holding.sort((a, b) => a.length - b.length)[0] ?? [node];
}

function toggle(node, branch) {
  if (node < 0 || !picture.inPlay(node)) return;
  const others = clicked.filter(nodes => branch || !nodes.includes(node));
  clicked = others.length < clicked.length ? others : [...others, branch ? [node] : sliceOf(node)];
  otherSide = null;
  const wanted = [...new Set(clicked.flat())];
  return select(wanted, branch).then(() => branch && (clicked = selection.map(i => [i])));
}

function spareCulprits() {
  const culprits = new Set(picture.culprits);
  const rest = selection.filter(i => !culprits.has(i));
  clicked = rest.map(i => [i]);
  return select(rest);
}

function flip() {
  if (!otherSide) return;
  clicked = [];
  const nodes = otherSide;
  otherSide = selection;
  return select(nodes);
}

function nextCandidate() {
  clearMove();
  return state.candidates?.length && select(state.candidates[++suggestion % state.candidates.length]);
}

async function offerScore(toEnd) {
  if (state.done) return;
  clearMove();
  const steps = toEnd ? state.remaining : Number($("steps").value);
  const { nodes } = await ask("preview", { kind: "score", steps });
  const span = toEnd ? "to the end? You can pause it." : `for ${counted(steps, "step")}?`;
  const text = `Let ${$("score").value} peel ${span} It begins with the ${count(nodes.length)} marked.`;
  offer({ kind: "score", steps, toEnd }, text, nodes);
}

function setRunning(value) {
  running = value;
  $("run").textContent = running ? "Pause" : "To the end";
}

function runOrPause() {
  if (running) setRunning(false);
  else act(() => offerScore(true));
}

async function confirmMove() {
  if (!pending) return;
  if (!pending.toEnd) return show(await ask("move", pending)), clearMove();
  setRunning(true);
  while (running && !state.done) {
    const pace = new Promise(resolve => setTimeout(resolve, 60));  // slow enough to follow
    // A step of a region takes a slice, and a step of anything else one node.
    const slices = state.sliced && scene.method !== "adapt";
    const steps = slices ? 6 : Math.ceil(state.remaining / 10);
    show(await ask("move", { kind: "score", steps, brief: true }));
    await pace;
  }
  setRunning(false);
  show(await ask("state", {}));
}

function offerConstraint() {
  const name = $("constraint").value;
  act(() => {
    clearMove();
    if (name === state.constraint) return;
    $("constraint").value = name;
    offer({ kind: "constraint", name }, `Change the constraint to "${name}"? The run can stop only once it is met.`);
  });
}

function finishStroke(tool, trace) {
  const [[ax, ay], [bx, by]] = [trace[0], trace.at(-1)];
  if (tool === "lasso") return select(picture.where((x, y) => insidePolygon(trace, x, y)));
  if (ax === bx && ay === by) return;
  const left = (x, y) => (bx - ax) * (y - ay) < (by - ay) * (x - ax);
  const sides = [picture.where(left), picture.where((x, y) => !left(x, y))];
  sides.sort((a, b) => a.length - b.length);
  otherSide = sides[1];
  return select(sides[0]);
}

function listenToPointer(canvas) {
  const at = event => [event.offsetX, event.offsetY];
  const tool = () => document.querySelector("[name=tool]:checked").value;
  let stroke = null;
  canvas.onpointerdown = event => {
    canvas.setPointerCapture(event.pointerId);
    stroke = [at(event)];
  };
  canvas.onpointermove = event => {
    if (!stroke) return point(picture.nearest(at(event), 14));
    const [x, y] = stroke.at(-1);
    stroke.push(at(event));
    if (tool() === "lasso") picture.trace = stroke;
    else if (tool() === "line") picture.trace = [stroke[0], at(event)];
    else if (picture.zoom > 1) picture.pan(event.offsetX - x, event.offsetY - y);
    picture.drawOverlay();
  };
  canvas.onpointerup = event => {
    if (!stroke) return;
    const [trace, used] = [stroke, tool()];
    const still = Math.hypot(event.offsetX - trace[0][0], event.offsetY - trace[0][1]) < 4;
    stroke = null;
    if (used === "lasso" || used === "line") act(() => (([otherSide, clicked] = [null, []]), finishStroke(used, trace)));
    else if (still) act(() => toggle(picture.nearest(trace[0], 14), used === "branch"));
  };
  canvas.onwheel = event => {
    event.preventDefault();
    picture.trace = [];
    picture.magnify(Math.exp(-event.deltaY / 400), at(event));
  };
}

function cursorPlace() {
  const [node, canvas] = [picture.cursor, picture.base];
  return node < 0 ? [canvas.clientWidth / 2, canvas.clientHeight / 2] : [picture.x[node], picture.y[node]];
}

function goTo(node) {
  if (node < 0) return;
  point(node);
  const [[x, y], { clientWidth, clientHeight }] = [cursorPlace(), picture.base];
  if (x < 0 || y < 0 || x > clientWidth || y > clientHeight) picture.pan(clientWidth / 2 - x, clientHeight / 2 - y);
}

function walk(ux, uy) {
  const cost = (dx, dy) => {
    const ahead = dx * ux + dy * uy;
    return ahead > 1e-6 ? ahead + 3 * Math.abs(dx * uy - dy * ux) : Infinity;
  };
  goTo(picture.nearest(cursorPlace(), Infinity, picture.cursor < 0 ? Math.hypot : cost));
}

const KEYS = {
  ArrowLeft: () => walk(-1, 0),
  ArrowRight: () => walk(1, 0),
  ArrowUp: () => walk(0, -1),
  ArrowDown: () => walk(0, 1),
  " ": (node = picture.cursor) => act(() => toggle(node, false)),
  b: (node = picture.cursor) => act(() => toggle(node, true)),
  c: () => act(nextCandidate),
  f: () => act(flip),
  s: () => act(() => offerScore(false)),
  r: runOrPause,
  Enter: () => act(confirmMove),
  Escape: () => (setRunning(false), act(clearMove)),
  "+": () => picture.magnify(1.5, cursorPlace()),
  "-": () => picture.magnify(1 / 1.5, cursorPlace()),
};

function find(event) {
  if (event.key !== "Enter") return;
  const wanted = $("find").value.trim().toLowerCase();
  const labels = scene.labels.map(label => label.toLowerCase());
  const node = labels.includes(wanted) ? labels.indexOf(wanted) : labels.findIndex(x => x.includes(wanted));
  if (node < 0) return act(() => Promise.reject(Error(`no label holds "${wanted}"`)));
  forgetFailedSearch();
  goTo(node);
  picture.overlay.focus();
}

function forgetFailedSearch() {
  if ($("error").textContent.startsWith("No label holds")) $("error").hidden = true;
}

act(async () => {
  scene = await ask("scene");
  picture = new Picture($("picture"), $("overlay"), scene);
  $("title").textContent = scene.title;
  for (const low of document.querySelectorAll(".low")) low.textContent = short(scene.low);
  $("directions").hidden = $("signed").hidden = !scene.signs;
  $("first-look").hidden = !scene.folded;
  $("visible").hidden = scene.high[0] === scene.low && scene.high[1] === 1;
  $("lows-only").hidden = scene.method === "star";
  $("all-left").hidden = scene.method !== "star";
  $("again").hidden = !scene.demo_journal;
  $("demo-journal").textContent = scene.demo_journal ?? "";
  $("high").textContent = scene.high.map(short).join(" and ");
  $("score").append(...scene.scores.map(name => new Option(name)));
  $("constraint").append(...scene.constraints.map(name => new Option(name)));
  $("branch-tool").hidden = !scene.branches;
  $("line-tool").hidden = scene.kind === "graph";
  show(await ask("state", {}));

  listenToPointer(picture.overlay);
  picture.overlay.onkeydown = event => {
    const action = KEYS[event.key] ?? KEYS[event.key.toLowerCase()];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  };
  const buttons = { confirm: "Enter", cancel: "Escape", flip: "f", step: "s", run: "r", suggest: "c" };
  for (const [id, key] of Object.entries(buttons)) $(id).onclick = () => KEYS[key]();
  $("widen").onclick = () => act(() => select(selection, true));
  $("spare").onclick = () => act(spareCulprits);
  $("colour").onchange = $("score").onchange = () => running || act(async () => (show(await ask("state", {})), clearMove()));
  $("constraint").onchange = offerConstraint;
  $("find").onkeydown = find;
  $("find").oninput = forgetFailedSearch;
  picture.overlay.focus();
});
