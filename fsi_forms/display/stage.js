// The panels of a view side by side on one canvas. All follow the first one's camera.

// The camera stands this far from what it looks at. The view is two units high.
const DISTANCE = 100;
// A line is pointed at from within so many pixels.
const REACH = 5;
const LABEL_HEIGHT = 21;
// These settings are copied to the other panels. If they shared the camera itself, vtk.js would
// stretch their translucent layers over the whole canvas.
const CAMERA = "position focalPoint viewUp parallelProjection parallelScale clippingRange";

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** Return the sum of three axes, each times its part of a vector. */
const combined = (vector, axes) =>
  [0, 1, 2].map((k) =>
    dot(
      vector,
      axes.map((axis) => axis[k]),
    ),
  );

function element(name, parent, text = "") {
  const made = parent.appendChild(document.createElement(name));
  made.textContent = text;
  return made;
}

/** Return the window of vtk.js in a container, once it holds the empty actors of the content. */
async function loadActors(container, content) {
  OfflineLocalView.load(container, { base64Str: content.actors });
  const isFilled = (actor) => actor.getMapper()?.getInputData()?.getPointData().getNormals();
  for (;;) {
    const actors = global.renderWindow.getRenderers().flatMap((each) => each.getActors());
    if (actors.length && actors.every(isFilled)) return global.renderWindow;
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

class Panel {
  constructor(packed, renderer, box) {
    Object.assign(this, packed);
    this.box = box;
    this.layers = packed.layers.map((layer, i) => new Layer(layer, renderer.getActors()[i]));
    this.names = packed.names.map(([name, at]) => ({ at, label: element("span", box, name) }));
    element("b", box, this.title);
    const { start, duration, times } = this.cycle ?? { times: [] };
    this.phases = times.map((time) => (time - start) / duration);
  }

  /** Return the two frames round a phase of the cycle, and the share of the later one. */
  momentAt(phase) {
    const phases = this.phases;
    if (!phases.length) return { phase, before: 0, after: 0, share: 0 };
    const last = phases.length - 1;
    const next = phases.findIndex((each) => each >= phase);
    if (next <= 0 && !this.cycle.repeats) {
      const nearest = next ? last : 0;
      return { phase, before: nearest, after: nearest, share: 0 };
    }
    const [before, after] = next > 0 ? [next - 1, next] : [last, 0];
    const since = phase - phases[before] + (next === 0);
    return { phase, before, after, share: since / (phases[after] - phases[before] + (next <= 0)) };
  }
}

class Stage {
  constructor(renderWindow, content, boxes) {
    this.window = renderWindow;
    this.aspect = content.aspect;
    const { columns, panels } = content;
    const rows = Math.ceil(panels.length / columns);
    const renderers = renderWindow.getRenderers().filter((each) => each.getActors().length);
    this.camera = renderers[0].getActiveCamera();
    this.panels = panels.map((packed, i) => {
      const [left, top] = [(i % columns) / columns, 1 - Math.floor(i / columns) / rows];
      renderers[i].setViewport(left, Math.max(top - 1 / rows, 0), left + 1 / columns, top);
      renderers[i].setBackground(1, 1, 1, 1);
      return new Panel(packed, renderers[i], element("div", boxes));
    });
    this.onDraw = () => {};
    new ResizeObserver(() => this.placeNames()).observe(boxes);
  }

  /** Draw it once before the screen is next painted, however many changes have come until then. */
  redraw() {
    this.request ??= requestAnimationFrame(() => {
      this.request = null;
      const settings = this.camera.get(...CAMERA.split(" "));
      for (const each of this.window.getRenderers()) {
        each.getActiveCamera().set(settings);
        each.updateLightsGeometryToFollowCamera();
      }
      this.window.render();
      this.placeNames();
      this.onDraw();
    });
  }

  turn(degreesRight, degreesDown) {
    this.camera.azimuth(-degreesRight);
    this.camera.elevation(degreesDown);
    this.camera.orthogonalizeViewUp();
    this.redraw();
  }

  /** Move the vessel by some pixels to the right and down, and by a depth away from the viewer. */
  move(right, down, depth = 0) {
    const pixel = (2 * this.camera.getParallelScale()) / this.panels[0].box.clientHeight;
    this.camera.translate(...combined([-pixel * right, pixel * down, depth], this.axes()));
    this.redraw();
  }

  /** Enlarge the vessel by a factor, and keep the place under a pointer where it is. */
  zoom(factor, pointer) {
    const { right = 0, down = 0 } = this.placeOf(pointer) ?? {};
    this.camera.setParallelScale(this.camera.getParallelScale() / factor);
    this.move((1 - factor) * right, (1 - factor) * down);
  }

  /** Bring the place under a pointer to the middle, so that the vessel turns about it. */
  centreOn(pointer) {
    const place = this.placeOf(pointer);
    if (place) this.move(-place.right, -place.down, this.pick(pointer)?.depth ?? 0);
  }

  resetCamera() {
    this.camera.set({ parallelProjection: true, parallelScale: 1, viewUp: [0, 1, 0] });
    this.camera.setFocalPoint(0, 0, 0);
    this.camera.setPosition(0, 0, DISTANCE);
    this.camera.setClippingRange(DISTANCE / 2, (3 * DISTANCE) / 2);
  }

  show(state) {
    for (const panel of this.panels) {
      const moment = panel.momentAt(state.phase);
      // The lines of a steady flow are seen whole until they are played.
      const trails = state.trails || panel.phases.length > 0;
      for (const layer of panel.layers) layer.show({ ...state, trails }, moment);
    }
    this.redraw();
  }

  /** Return the unit vectors that point right, up and toward the viewer. */
  axes() {
    const matrix = this.camera.getViewMatrix();
    return [0, 4, 8].map((row) => Array.from(matrix.slice(row, row + 3)));
  }

  /** Return where some points are seen in a panel: pixels from its left and its top, and depth. */
  project(points, { box }) {
    const [right, up, toward] = this.axes();
    const centre = this.camera.getFocalPoint();
    const [width, height] = [box.clientWidth, box.clientHeight];
    const pixels = height / 2 / this.camera.getParallelScale();
    const seen = new Float32Array(points.length);
    for (let i = 0; i < points.length; i += 3) {
      const from = [points[i] - centre[0], points[i + 1] - centre[1], points[i + 2] - centre[2]];
      seen[i] = width / 2 + pixels * dot(from, right);
      seen[i + 1] = height / 2 - pixels * dot(from, up);
      seen[i + 2] = dot(from, toward);
    }
    return seen;
  }

  placeNames() {
    for (const panel of this.panels) {
      const seen = this.project(
        panel.names.flatMap((name) => name.at),
        panel,
      );
      const taken = [];
      panel.names.forEach(({ label }, i) => {
        let [x, y] = seen.subarray(3 * i);
        // A name that would hide another, as a wall's end would its lumen's, goes below it.
        if (taken.some((at) => Math.hypot(at.x - x, at.y - y) < LABEL_HEIGHT / 2))
          y += LABEL_HEIGHT;
        taken.push({ x, y });
        Object.assign(label.style, { left: `${x}px`, top: `${y}px` });
      });
    }
  }

  /** Return the panel under a pointer, and the pixels from its corner and from its middle. */
  placeOf({ clientX, clientY }) {
    for (const panel of this.panels) {
      const { left, top, width, height } = panel.box.getBoundingClientRect();
      const [x, y] = [clientX - left, clientY - top];
      if (x < 0 || y < 0 || x > width || y > height) continue;
      return { panel, x, y, right: x - width / 2, down: y - height / 2 };
    }
  }

  /** Return the depth and the value of what is shown under a pointer, if anything is. */
  pick(pointer) {
    const { panel, x, y } = this.placeOf(pointer) ?? {};
    const painted = panel?.layers.filter((layer) => layer.shown) ?? [];
    const found = painted.map((layer) =>
      layer.valueAt(this.project(layer.points, panel), x, y, REACH),
    );
    return found.filter(Boolean).sort((a, b) => b.depth - a.depth)[0];
  }

  /** Return the camera of the first panel in the mesh's own coordinates, as `picture` takes it. */
  cameraArguments() {
    const { frame, box } = this.panels[0];
    const inMesh = (vector) => combined(vector, frame.axes);
    const [, up, camera] = this.axes().map(inMesh);
    const focus = inMesh(this.camera.getFocalPoint());
    const centre = focus.map((part, k) => frame.centre[k] + frame.unit * part);
    const aspect = box.clientWidth / box.clientHeight;
    const span = 2 * aspect * frame.unit * this.camera.getParallelScale();
    return { camera, up, centre, span, aspect };
  }
}
