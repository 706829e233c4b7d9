/** Drives the page as a visitor would, on SwiftShader's WebGPU. */

import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { context } from "esbuild";
import { chromium, type Page } from "playwright-core";

const server = await context({});
const { port } = await server.serve({ servedir: "dist", host: "127.0.0.1", port: 0 });
const origin = `http://127.0.0.1:${port}`;
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? execSync("command -v chromium").toString().trim(),
  args: ["--enable-unsafe-webgpu", "--use-webgpu-adapter=swiftshader"],
});
after(() => Promise.all([browser.close(), server.dispose()]));

/** Also checks that the page throws nothing, and asks no other host for anything. */
function visit(name: string, width: number, act: (page: Page) => Promise<void>) {
  test(name, async () => {
    // A narrow screen is a phone's, in dark mode.
    const phone = width < 500 ? ({ hasTouch: true, colorScheme: "dark" } as const) : {};
    const page = await browser.newPage({ viewport: { width, height: 900 }, ...phone });
    const faults: string[] = [];
    page.setDefaultTimeout(300_000);
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("request", (request) => request.url().includes(origin) || faults.push(request.url()));
    await Promise.all([page.waitForEvent("worker"), page.goto(origin)]);
    await act(page);
    const path = `../target/web/screenshots/${name.replaceAll(/\W+/g, "-")}.png`;
    await page.screenshot({ path, fullPage: true });
    assert.deepEqual(faults, []);
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
    await page.close();
  });
}

/** The status line, once the work that `act` begins is over. */
async function outcome(page: Page, act: () => Promise<unknown>) {
  await page.locator("#status").evaluate((status) => status.replaceChildren());
  await act();
  const status = page.locator("#status", { hasText: /^(Done|That failed|Cancelled)/ });
  return (await status.textContent()) ?? "";
}

const press = (page: Page, name: string) =>
  outcome(page, () => page.getByRole("button", { name }).press("Enter"));

function drop(page: Page, section: string, name: string, contents: Buffer | string) {
  return outcome(page, () =>
    page.locator(section).evaluate(
      (target, [name, bytes]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
        target.dispatchEvent(new DragEvent("drop", { dataTransfer }));
      },
      [name, [...Buffer.from(contents)]] as const,
    ),
  );
}

/** Each pixel's colour, row by row. */
function colours(page: Page, id: string) {
  return page.locator(id).evaluate((canvas: HTMLCanvasElement) => {
    const data = canvas.getContext("2d")?.getImageData(0, 0, canvas.width, canvas.height).data;
    return [...new Uint32Array(data?.buffer ?? [])];
  });
}

const useGpu = (page: Page) => page.getByLabel("Draw on").selectOption("gpu");

async function downloaded(page: Page, name: string) {
  const [file] = await Promise.all([
    page.waitForEvent("download"),
    page.getByRole("button", { name }).click(),
  ]);
  return readFileSync(await file.path());
}

/** How often a pixel differs from the one before. */
const edges = (pixels: number[]) =>
  pixels.filter((pixel, at) => pixel !== pixels[at - 1]).length / pixels.length;

/** A parabola, under names that would be markup or a formula. */
const TABLE = [
  '<img src=x onerror=alert(1)>,"=y, squared",note',
  ...Array.from({ length: 400 }, (_, row) => {
    const x = Math.sin(row * 12.9898) * 2;
    return `${x.toFixed(3)},${row === 7 ? "" : (x * x + 0.05 * Math.cos(row * 78.233)).toFixed(3)},text`;
  }),
].join("\n");

visit("pictures keep their texture and their known cells", 1100, async (page) => {
  const rivers = readFileSync("../examples/data/rivers.png");
  await useGpu(page);
  assert.match(await drop(page, "#pictures", "<b>rivers</b>.png", rivers), /Drawn on gpu/);
  assert.equal(await page.locator("#picture-name").textContent(), "<b>rivers</b>.png");
  const [example, first] = [await colours(page, "#example"), await colours(page, "#drawn")];
  assert.deepEqual(new Set(first), new Set(example));
  // Pixels in random order would have ten times as many edges.
  assert.ok(Math.abs(Math.log(edges(first) / edges(example))) < Math.log(1.5));

  // Twelve cells of the second colour by keyboard, and then one of the first by mouse.
  await page.getByLabel("Colour 2").check();
  for (let mark = 0; mark < 12; mark++) {
    await page.locator("#marks").press("Space");
    await page.locator("#marks").press("ArrowDown");
  }
  await page.getByLabel("Colour 1").check();
  await page.locator("#marks").click({ position: { x: 20.5, y: 30.5 } });
  await page.getByLabel("Width").fill("451");
  assert.match(await press(page, "Draw a picture"), /^Done/);
  const second = await colours(page, "#drawn");
  const palette = [second[30 * 451 + 20], second[128 * 451 + 192]];
  assert.notEqual(palette[0], palette[1]);
  assert.equal(second.length, 451 * 256);
  for (let mark = 0; mark < 12; mark++)
    assert.equal(second[(128 + 8 * mark) * 451 + 192], palette[1]);
  const brush = page.locator("#brushes label").first();
  const [red, green, blue] = new Uint8Array(Uint32Array.of(palette[0]).buffer);
  assert.equal(
    await brush.evaluate((label) => label.style.background),
    `rgb(${red}, ${green}, ${blue})`,
  );
  assert.equal((await downloaded(page, "Download the picture")).readUInt32BE(16), 451);
});

visit("rows of both models follow the table", 1100, async (page) => {
  await useGpu(page);
  assert.match(await drop(page, "#tables", "parabola.csv", TABLE), /Drawn on gpu/);
  assert.equal(await page.locator("main img").count(), 0);
  assert.equal(
    await page.locator("#drawn-rows th").first().textContent(),
    "<img src=x onerror=alert(1)>",
  );
  for (const model of ["paper", "default"]) {
    await page.getByLabel("Model").selectOption(model);
    assert.match(await press(page, "Draw rows"), /Drawn on gpu/);
    const [header, ...lines] = (await downloaded(page, "Download the rows"))
      .toString()
      .trim()
      .split("\n");
    assert.equal(header, `<img src=x onerror=alert(1)>,"'=y, squared",note`);
    const rows = lines
      .filter((line) => !line.includes(",,"))
      .map((line) => line.split(",").map(Number));
    // Independent columns would miss the parabola by 1.6.
    const miss = rows.reduce((sum, [x, y]) => sum + Math.abs(y - x * x), 0) / rows.length;
    assert.ok(
      lines.length === 1000 && new Set(lines).size > 900 && miss < 0.4,
      `${model}: ${miss}`,
    );
  }
});

visit("the GPU agrees with the reference", 1100, async (page) => {
  assert.match(await press(page, "Check this GPU"), /^Done/);
  const report = await page.locator("#report").inputValue();
  assert.match(report, /^18 of 18 checks agree with the reference/m);
  assert.equal(report.match(/ a second, and /g)?.length, 3, report);
  assert.match(report, /simd128[\s\S]*no GPU's timings/);
});

/** A table as Excel saves it in Russia: in Windows-1251, with semicolons, decimal commas and a title. */
function russianTable(): Buffer {
  const rows = Array.from({ length: 4000 }, (_, row) => {
    const height = (170 + 10 * Math.sin(row * 12.9898)).toFixed(1).replace(".", ",");
    return `${height};${1e9 + row};${row < 3 ? `${row},5` : ""}`;
  });
  const text = ["Отчет за январь", "Рост, см;Номер;Премия", ...rows, ""].join("\r\n");
  const codes = [...text].map((sign) => sign.charCodeAt(0));
  return Buffer.from(codes.map((code) => (code > 127 ? code - 0x410 + 0xc0 : code)));
}

visit("an Excel file is read as the command reads it", 360, async (page) => {
  const status = await drop(page, "#tables", "excel.csv", russianTable());
  assert.match(status, /software, and slower than the cpu. Drawn on cpu/);
  const [header, ...lines] = (await downloaded(page, "Download the rows")).toString().split("\n");
  assert.equal(header, `\uFEFF"Рост, см";Номер;Премия`);
  assert.ok(lines.slice(0, -1).every((line) => /^1[678]\d,\d;\d{10};(\d,\d)?$/.test(line)));
  // The plot has rows from the file's end too, and all of a long number.
  assert.match((await page.locator("#real-plot span").last().textContent()) ?? "", /^100000399\d$/);
  assert.match((await page.locator("#columns").textContent()) ?? "", /Премия.*3997 gap/);

  assert.match(await press(page, "Draw rows"), /^Done/);
  assert.match(await page.locator("#table-notes").innerText(), /skipped line\(s\) 1,/);
  await drop(page, "#tables", "years.csv", `land;2021;2022\n${"a;1,5;2,5\nb;3,5;4,5\n".repeat(9)}`);
  assert.match(
    await page.locator("#table-notes").innerText(),
    /^[^`]*a row, use the lsbs command.$/,
  );
});

visit("small labels show, and are written as they were read", 1100, async (page) => {
  const header = "{'descr': '|u1', 'fortran_order': False, 'shape': (64, 64), }".padEnd(117);
  const labels = Array.from({ length: 64 * 64 }, (_, at) => (((at % 64) >> 3) + (at >> 9)) % 3);
  const start = Buffer.from(`\x93NUMPY\x01\0\x76\0${header}\n`, "latin1");
  await drop(page, "#pictures", "labels.npy", Buffer.concat([start, Buffer.from(labels)]));
  const greys = new Set((await colours(page, "#drawn")).map((pixel) => pixel & 255));
  assert.deepEqual(greys, new Set([0, 128, 255]));
  const written = await downloaded(page, "Download the picture");
  assert.deepEqual(new Set(written.subarray(128)), new Set([0, 1, 2]));
});

visit("a phone without WebGPU draws on its cpu, and scrolls", 360, async (page) => {
  await page.workers()[0].evaluate("navigator.gpu.requestAdapter = async () => null");
  assert.match(await press(page, "Use the weather"), /no WebGPU adapter. Drawn on cpu \(simd128\)/);
  assert.match(
    await press(page, "Check this GPU"),
    /failed: this browser offers no WebGPU adapter/,
  );

  // A tap while it learns counts for that picture.
  const marks = page.locator("#marks");
  await page.getByRole("button", { name: "Use the rivers" }).click();
  await page.getByLabel("Colour 2").check();
  const places = Array.from({ length: 12 }, (_, at) => ({ x: 20 + 20 * at, y: 20 + 12 * at }));
  const tapped = await marks.evaluate((canvas, places) => {
    const { left, top, width } = canvas.getBoundingClientRect();
    const cell = (at: number) => Math.floor(at * (384 / width));
    return places.map(({ x, y }) => {
      // An event has whole pixels, and the canvas may lie between them.
      const event = new MouseEvent("mousedown", { clientX: left + x, clientY: top + y });
      canvas.dispatchEvent(event);
      return 384 * cell(event.clientY - top) + cell(event.clientX - left);
    });
  }, places);
  assert.doesNotMatch(await page.locator("#status").innerText(), /Done/);
  await page.locator("#status", { hasText: "Done" }).waitFor();
  const [drawn, box] = [await colours(page, "#drawn"), await marks.boundingBox()];
  assert.ok(box);
  assert.equal(new Set(tapped.map((cell) => drawn[cell])).size, 1);

  await marks.scrollIntoViewIfNeeded();
  const [painted, scrolled] = [await colours(page, "#marks"), await page.evaluate("scrollY")];
  const { x, y } = (await marks.boundingBox()) ?? box;
  const touch = await page.context().newCDPSession(page);
  for (let step = 0; step <= 10; step++) {
    const touchPoints = [{ x: x + 250, y: y + 150 - 10 * step }];
    await touch.send("Input.dispatchTouchEvent", {
      type: step ? "touchMove" : "touchStart",
      touchPoints,
    });
  }
  await touch.send("Input.dispatchTouchEvent", { type: "touchEnd", touchPoints: [] });
  await page.waitForFunction((before) => scrollY !== before, scrolled);
  assert.deepEqual(await colours(page, "#marks"), painted);
  await marks.tap({ position: { x: 250, y: 20 } });
  assert.notDeepEqual(await colours(page, "#marks"), painted);
});

visit("bad files and a worker that does not load say so", 1100, async (page) => {
  assert.match(await drop(page, "#pictures", "a.png", "no picture"), /failed: a.png: it is no NPY/);
  assert.match(await drop(page, "#tables", "a.csv", "a;b\n1;2\n3\n4;5\n"), /line 3 has 1 cell/);
  assert.match(await drop(page, "#tables", "a.csv", "a,b\n1,2\n"), /failed: .*row/);
  for (const file of ["**/worker.js", "**/*.wasm"]) {
    await page.context().route(file, (route) => route.abort());
    await page.reload();
    assert.match(await press(page, "Use the weather"), /failed: .*could not be loaded/);
    await page.context().unroute(file);
    assert.match(await press(page, "Use the weather"), /^Done/);
  }
});

visit("a GPU that is wrong, or is lost, gives way to the cpu", 1100, async (page) => {
  await page.workers()[0].evaluate(`{
    const create = GPUDevice.prototype.createShaderModule;
    GPUDevice.prototype.createShaderModule = function (module) {
      return create.call(this, { ...module, code: module.code.replaceAll("exp2(", "exp(") });
    };
  }`);
  await useGpu(page);
  assert.match(await press(page, "Use the weather"), /disagrees with the reference.*Drawn on cpu/);

  const [worker] = await Promise.all([page.waitForEvent("worker"), page.reload()]);
  await worker.evaluate(`{
    const request = GPUAdapter.prototype.requestDevice;
    GPUAdapter.prototype.requestDevice = async function (options) {
      return (self.device = await request.call(this, options));
    };
  }`);
  await useGpu(page);
  assert.match(await press(page, "Use the weather"), /Drawn on gpu/);
  await worker.evaluate("self.device.destroy()");
  assert.match(await press(page, "Draw rows"), /device was lost.*Drawn on cpu/);
});

visit("only Cancel and Escape stop a job", 1100, async (page) => {
  await press(page, "Use the weather");
  await page.getByLabel("Rows", { exact: true }).fill("1000000");
  const [worker] = page.workers();
  await page.getByRole("button", { name: "Draw rows" }).dblclick();
  await page.locator("#status", { hasText: "Drawing" }).waitFor();
  assert.equal((await downloaded(page, "Download the rows")).toString().split("\n").length, 1002);
  assert.ok((await page.locator("#progress").isVisible()) && page.workers()[0] === worker);
  assert.equal(await outcome(page, () => page.keyboard.press("Escape")), "Cancelled.");

  await page.getByRole("button", { name: "Draw rows" }).click();
  assert.equal(await press(page, "Cancel"), "Cancelled.");
  await page.getByLabel("Rows", { exact: true }).fill("100");
  assert.match(await press(page, "Draw rows"), /^Done/);
});
