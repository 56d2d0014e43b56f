// Tries the pages in a folder in headless Chromium. `scripts/web --test` builds them, and runs this.
const assert = require("node:assert/strict");
const fs = require("node:fs");
const http = require("node:http");
const path = require("node:path");
const { execSync } = require("node:child_process");
const { chromium } = require("playwright-core");

const [site, ...wanted] = process.argv.slice(2);
const SIZE = { width: 960, height: 540 };
// Only a hang takes this long, even with a software GPU.
const TIMEOUT_MS = 600_000;
const TYPES = { ".html": "text/html", ".js": "text/javascript", ".wasm": "application/wasm" };

// Answers for a missing file with a page, as development servers do, and lists those requests.
function serve(missing) {
  const server = http.createServer((request, response) => {
    const file = path.join(site, path.normalize(decodeURIComponent(new URL(request.url, "http://localhost").pathname)));
    const exists = fs.existsSync(file) && fs.statSync(file).isFile();
    if (!exists) missing.push(request.url);
    const served = exists ? file : path.join(site, "index.html");
    response.setHeader("content-type", TYPES[path.extname(served)] ?? "application/octet-stream");
    fs.createReadStream(served).pipe(response);
  });
  return new Promise((resolve) => server.listen(0, "127.0.0.1", () => resolve(server)));
}

class Tab {
  messages = [];

  static async open(browser, url) {
    const tab = new Tab();
    tab.page = await browser.newPage({ viewport: SIZE });
    tab.page.setDefaultTimeout(TIMEOUT_MS);
    tab.page.on("console", (message) => tab.messages.push(`${message.type() === "error" ? "ERROR " : ""}${message.text()}`));
    tab.page.on("pageerror", (error) => tab.messages.push(`ERROR ${error.stack}`));
    await tab.page.goto(url);
    return tab;
  }

  logged(pattern) {
    return this.messages.filter((text) => pattern.test(text));
  }

  async until(condition) {
    for (const start = Date.now(); !(await condition()); await this.frames(1)) {
      assert.deepEqual(this.logged(/ERROR|panicked/), []);
      assert(Date.now() - start < TIMEOUT_MS, `never true: ${condition}`);
    }
  }

  async frames(count) {
    while (count-- > 0) await this.page.evaluate(() => new Promise(requestAnimationFrame));
  }

  async triangles() {
    const [, drawn, full] = (await this.page.textContent("output")).match(/(\d+) of (\d+)/) ?? [0, 0, 0];
    return { drawn: Number(drawn), full: Number(full) };
  }

  // Saves a picture, and returns its pixels as [red, green, blue].
  async picture(name) {
    const png = await this.page.screenshot({ path: path.join(site, "pictures", `${name}.png`), style: "output { display: none }" });
    const bytes = await this.page.evaluate(async (base64) => {
      const image = await createImageBitmap(await (await fetch(`data:image/png;base64,${base64}`)).blob());
      const context = new OffscreenCanvas(image.width / 4, image.height / 4).getContext("2d");
      context.drawImage(image, 0, 0, image.width / 4, image.height / 4);
      return Array.from(context.getImageData(0, 0, image.width / 4, image.height / 4).data);
    }, png.toString("base64"));
    return Array.from({ length: bytes.length / 4 }, (_, pixel) => bytes.slice(4 * pixel, 4 * pixel + 3));
  }

  // egui needs a frame for the move. A press that lasted one of these frames would be too long for a click.
  async click(x, y) {
    await this.page.mouse.move(x, y);
    await this.frames(2);
    await Promise.all([this.page.mouse.down(), this.page.mouse.up()]);
    await this.frames(2);
  }
}

const share = (pixels, holds) => pixels.filter(holds).length / pixels.length;
const isLit = (pixel) => Math.max(...pixel) > 20;
const changed = (a, b) => share(a, (pixel, index) => pixel.some((value, channel) => Math.abs(value - b[index][channel]) > 24));

// Opens one asset, and checks that it covers some of the picture.
async function probe(open, name, asset) {
  const tab = await open(`probe.html#${asset}`);
  await tab.until(() => tab.logged(/settled/).length > 0);
  assert(share(await tab.picture(name), isLit) > 0.003, "nothing is drawn");
  const pauses = tab.logged(/without a pause/).map((text) => Number(text.match(/took (\d+) ms/)[1]));
  console.log(`  longest work without a pause: ${Math.max(0, ...pauses)} ms`);
  return { tab, ...(await tab.triangles()) };
}

const GROUND_TRIANGLES = 2 * 512 * 512;

const TESTS = {
  async baked(open) {
    const { tab, drawn, full } = await probe(open, "baked", "baked.glb,0,0,14");
    assert(drawn > 0 && drawn < full / 4);
    return tab;
  },

  async unbaked(open) {
    const { tab, drawn, full } = await probe(open, "unbaked", "shell.glb,0,0,14");
    assert(drawn > 0 && drawn === full);
    assert.equal(tab.logged(/WARN.*shell\.glb.*pmesh bake/).length, 1);
    tab.messages = tab.messages.filter((text) => !text.includes("pmesh bake"));
    return tab;
  },

  // No one level is both fine at the camera and this small.
  async clusters(open) {
    const { tab, drawn, full } = await probe(open, "clusters", "clusters.pmesh,5000,700,5000");
    assert.equal(full, GROUND_TRIANGLES);
    assert(drawn > 50_000 && drawn < full / 3);
    return tab;
  },

  async terrain(open) {
    const { tab, drawn, full } = await probe(open, "terrain", "ground.terrain.pmesh,5000,700,5000");
    assert.equal(full, GROUND_TRIANGLES);
    assert(drawn > 5000 && drawn < full / 4);
    return tab;
  },

  async showcase(open) {
    const tab = await open("index.html");
    await tab.until(async () => (await tab.triangles()).full > 5_000_000);
    await tab.frames(4);
    const first = await tab.picture("showcase");
    assert(share(first, ([red, green, blue]) => green > red && green > blue + 10) > 0.25, "no forest");
    assert(share(first, ([red, , blue]) => blue > red + 25) > 0.1, "no sky");
    const { drawn, full } = await tab.triangles();
    assert(drawn > 100_000 && drawn < full / 2);

    await tab.frames(4);
    await tab.page.locator("canvas").press("Space");
    await tab.frames(3);
    const stopped = await tab.picture("flown");
    assert(changed(first, stopped) > 0.01, "the camera does not fly");
    await tab.frames(1);
    assert(changed(stopped, await tab.picture("flown")) < 0.03, "Space does not stop it");
    await tab.click(...TINT_CHECKBOX);
    await tab.until(async () => changed(stopped, await tab.picture("tinted")) > 0.1);
    return tab;
  },
};
const TINT_CHECKBOX = [176, 104];

(async () => {
  const missing = [];
  const server = await serve(missing);
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? execSync("command -v chromium").toString().trim(),
    args: ["--use-angle=swiftshader", "--enable-unsafe-swiftshader", "--disable-background-networking"],
    // These would replace Chromium's own software driver.
    env: Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("VK_"))),
  });
  const tabs = [];
  const open = async (page) => tabs[tabs.push(await Tab.open(browser, `http://127.0.0.1:${server.address().port}/${page}`)) - 1];
  try {
    for (const [name, test] of Object.entries(TESTS).filter(([name]) => wanted.length === 0 || wanted.includes(name))) {
      console.log(name);
      const tab = await test(open);
      console.log("  triangles:", await tab.triangles());
      assert.deepEqual(tab.logged(/ERROR|panicked|WARN.*(bevy_progressive_mesh|src\/plugin)/), []);
      assert.deepEqual(missing, []);
      if (process.env.VERBOSE) console.log(tab.messages.join("\n"));
      await tab.page.close();
    }
    console.log("All pages pass.");
  } catch (error) {
    console.error(tabs.at(-1)?.messages.join("\n"));
    console.error(error);
    process.exitCode = 1;
  } finally {
    await browser.close();
    server.close();
  }
})();
