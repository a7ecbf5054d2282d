import { existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import axe from "axe-core";
import jsQR from "jsqr";
import { chromium } from "playwright-core";
import { afterAll, afterEach, beforeAll, expect } from "vitest";

export const PHONE = { viewport: { width: 375, height: 740 }, hasTouch: true, isMobile: true };

function findChromium() {
  const found = process.env.PATH.split(delimiter)
    .map((folder) => join(folder, "chromium"))
    .find(existsSync);
  if (!found) throw new Error("These tests need chromium on the PATH.");
  return found;
}

/** Real Chromium. A script's error, a breach of the page's policy or a request to elsewhere fails the test. */
export function useBrowser(server) {
  let browser;
  const faults = [];
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findChromium() });
  });
  afterEach(async () => {
    for (const context of browser.contexts()) await context.close();
    expect(faults.splice(0)).toEqual([]);
  });
  afterAll(() => browser.close());

  async function open(url, options = {}) {
    const page = await browser.newPage({
      ignoreHTTPSErrors: true,
      permissions: ["clipboard-read", "clipboard-write"],
      viewport: { width: 1280, height: 800 },
      locale: "en-GB",
      ...options,
    });
    page.setDefaultTimeout(20_000);
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("dialog", (dialog) => faults.push(`dialog: ${dialog.message()}`) && dialog.dismiss());
    page.on(
      "console",
      (message) => /Content.Security|Trusted/i.test(message.text()) && faults.push(message.text()),
    );
    page.on(
      "request",
      (request) =>
        new URL(request.url()).port === `${server.port}` ||
        request.url().startsWith("blob:") ||
        faults.push(request.url()),
    );
    await page.goto(url);
    return Object.assign(page, {
      button: (name) => page.getByRole("button", { name, exact: true }),
      link: (name) => page.getByRole("link", { name, exact: true }),
      field: (name) => page.getByLabel(name, { exact: true }),
      see: (text) => page.getByText(text).first().waitFor(),
      code: (label) =>
        page
          .locator("figure", { has: page.getByText(label, { exact: true }) })
          .locator("pre")
          .textContent(),
    });
  }

  /** The console, signed in as the account by a sign-on link. */
  async function openAs({ id }, options) {
    const page = await open((await server.root.post(`/v1/accounts/${id}/sso-login`)).data.url, options);
    await page.waitForURL(/#\/keys$/);
    return page;
  }
  return { open, openAs };
}

export async function settled(page) {
  await page.evaluate(() => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve, 50))));
  await page.locator("h1").waitFor();
  await page.locator('.skeleton, [aria-busy="true"]').first().waitFor({ state: "detached" });
}

export async function expectAccessible(page) {
  await settled(page);
  if (!(await page.evaluate("'axe' in window"))) await page.evaluate(axe.source);
  const { violations } = await page.evaluate("axe.run({ resultTypes: ['violations'] })");
  expect(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`)).toEqual([]);
  const overflow = await page.evaluate(() => document.documentElement.scrollWidth);
  expect(overflow, "the page's width").toBeLessThanOrEqual(page.viewportSize().width);
}

export async function downloadBy(page, control) {
  const [download] = await Promise.all([page.waitForEvent("download"), control.click()]);
  return readFileSync(await download.path(), "utf8");
}

/** Reads the QR code from the pixels on the screen, as a camera would. */
export async function scanQrCode(page) {
  const png = await page.getByRole("img", { name: /^QR code/ }).screenshot();
  const { data, width, height } = await page.evaluate(
    async (bytes) => {
      const image = await createImageBitmap(new Blob([new Uint8Array(bytes)]));
      const canvas = new OffscreenCanvas(image.width, image.height).getContext("2d");
      canvas.drawImage(image, 0, 0);
      return {
        data: canvas.getImageData(0, 0, image.width, image.height).data,
        width: image.width,
        height: image.height,
      };
    },
    [...png],
  );
  return jsQR(Uint8ClampedArray.from(data), width, height).data;
}
