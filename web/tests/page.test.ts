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
    const page = await browser.newPage({ viewport: { width, height: 900 } });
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

async function downloaded(page: Page, name: string) {
  const [file] = await Promise.all([
    page.waitForEvent("download"),
    page.getByRole("button", { name }).click(),
  ]);
  return readFileSync(await file.path());
}

/** How often a pixel differs from the one before. */
const edges = (pixels: number[]) =>
  pixels.filter((own, at) => own !== pixels[at - 1]).length / pixels.length;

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
  const [second, palette] = [await colours(page, "#drawn"), [...new Set(example)]];
  assert.equal(second.length, 451 * 256);
  for (let mark = 0; mark < 12; mark++)
    assert.equal(second[(128 + 8 * mark) * 451 + 192], palette[1]);
  assert.equal(second[30 * 451 + 20], palette[0]);
  assert.equal((await downloaded(page, "Download PNG")).readUInt32BE(16), 451);
});

visit("rows of both models follow the table", 1100, async (page) => {
  const status = await drop(page, "#tables", "parabola.csv", TABLE);
  assert.match(status, /not all numbers: note.*1 row\(s\) with gaps.*Drawn on gpu/);
  assert.equal(await page.locator("main img").count(), 0);
  assert.equal(
    await page.locator("#drawn-rows th").first().textContent(),
    "<img src=x onerror=alert(1)>",
  );
  for (const model of ["paper", "default"]) {
    await page.getByLabel("Model").selectOption(model);
    assert.match(await press(page, "Draw rows"), /Drawn on gpu/);
    const [header, ...lines] = (await downloaded(page, "Download CSV"))
      .toString()
      .trim()
      .split("\n");
    assert.equal(header, `<img src=x onerror=alert(1)>,"'=y, squared"`);
    const rows = lines.map((line) => line.split(",").map(Number));
    // Independent columns would miss the parabola by 1.6.
    const miss = rows.reduce((sum, [x, y]) => sum + Math.abs(y - x * x), 0) / rows.length;
    assert.ok(rows.length === 1000 && new Set(lines).size > 900 && miss < 0.4, `${model}: ${miss}`);
  }
});

visit("the GPU agrees with the reference", 1100, async (page) => {
  assert.match(await press(page, "Check this GPU"), /^Done/);
  const report = await page.locator("#report").inputValue();
  assert.match(report, /^18 of 18 checks agree with the reference/m);
  assert.equal(report.match(/ a second, and /g)?.length, 3, report);
  assert.match(report, /simd128[\s\S]*no GPU's timings/);
});

visit("a phone without WebGPU draws on its cpu", 360, async (page) => {
  await page.workers()[0].evaluate("navigator.gpu.requestAdapter = async () => null");
  assert.match(await press(page, "Use the weather"), /no WebGPU adapter. Drawn on cpu \(simd128\)/);
  assert.match(await press(page, "Use the rivers"), /Drawn on cpu/);
  assert.match(
    await press(page, "Check this GPU"),
    /failed: this browser offers no WebGPU adapter/,
  );
});

visit("bad files, a lost device and a cancelled job leave the page working", 1100, async (page) => {
  assert.match(
    await drop(page, "#pictures", "a.png", "no picture"),
    /failed: the file is no picture/,
  );
  assert.match(await drop(page, "#tables", "a.csv", "a,b\nx,y\n"), /no column of numbers/);
  assert.match(
    await drop(page, "#tables", "a.csv", "a,b\n1,2\n3\n4,5\n"),
    /row 3 does not have 2 cells/,
  );
  assert.match(await drop(page, "#tables", "a.csv", "a,b\n1,2\n"), /failed: .*row/);

  const [worker] = await Promise.all([page.waitForEvent("worker"), page.reload()]);
  await worker.evaluate(`{
    const request = GPUAdapter.prototype.requestDevice;
    GPUAdapter.prototype.requestDevice = async function (options) {
      return (self.device = await request.call(this, options));
    };
  }`);
  assert.match(await press(page, "Use the weather"), /Drawn on gpu/);
  await worker.evaluate("self.device.destroy()");
  assert.match(await press(page, "Draw rows"), /failed: .*device was lost/);

  await page.getByLabel("Rows", { exact: true }).fill("1000000");
  await page.getByRole("button", { name: "Draw rows" }).click();
  await page.locator("#status", { hasText: "Drawing" }).waitFor();
  assert.ok(await page.locator("#progress").isVisible());
  assert.equal(await press(page, "Cancel"), "Cancelled.");
  await page.getByLabel("Rows", { exact: true }).fill("100");
  assert.match(await press(page, "Draw rows"), /Drawn on gpu/);
});
