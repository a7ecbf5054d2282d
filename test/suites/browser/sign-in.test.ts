import { expect, test } from "vitest";
import { MINUTE } from "../../../src/support/time.js";
import { PASSWORD, totp } from "../../helpers/console.js";
import { useServer } from "../../helpers/server.js";
import { expectAccessible, scanQrCode, useBrowser } from "./support/browser.js";

const server = useServer();
const browser = useBrowser(server);

test("root sets its password at the first link, and signs in with it", async () => {
  const page = await browser.open(server.passwordLink);
  await page.field("New password").fill(PASSWORD);
  await page.field("Repeat it").fill("something else");
  await page.button("Set password and sign in").click();
  await page.see("The two passwords differ.");
  await page.field("Repeat it").fill(PASSWORD);
  await page.button("Set password and sign in").click();
  await page.link("First root key").waitFor();
  expect([page.url().split("#")[1], await page.evaluate(() => document.cookie)]).toEqual(["/keys", ""]);

  await page.button("Sign out").click();
  await page.field("Username or e-mail address").fill("root");
  await page.field("Password").fill("wrong guess");
  await page.keyboard.press("Enter");
  await page.see("The username or the password is wrong.");
  await page.field("Password").fill(PASSWORD);
  await page.keyboard.press("Enter");
  await page.link("First root key").waitFor();
});

test("a suspension puts an open page back at the sign-in", async () => {
  const account = await server.root.account();
  const page = await browser.openAs(account);
  await page.see("No keys yet");
  await server.root.post(`/v1/accounts/${account.id}/suspend`);
  await page.link("Analytics").click();
  await page.button("Sign in").waitFor();
});

test.each(["?redirect=%2Fsome%2Fpage", "&redirect=https://elsewhere.example/a"])(
  "a sign-on link with %s appended opens the first page",
  async (suffix) => {
    const { data } = await server.root.post(`/v1/accounts/${(await server.root.account()).id}/sso-login`);
    const page = await browser.open(data.url + suffix);
    await page.see("No keys yet");
    expect(new URL(page.url()).hash).toBe("#/keys");
  },
);

test("High Security Mode asks for a code after a sign-on link, and again without losing a form", async () => {
  const account = await server.root.account();
  const page = await browser.openAs(account);
  await page.link("Security").click();
  await page.button("Set up an authenticator").click();
  const secret = new URL(await scanQrCode(page)).searchParams.get("secret");
  await expectAccessible(page);
  await page.field("Code from the app").fill(totp(secret, server.now()));
  await page.button("Confirm and turn on").click();
  const [recoveryCode] = (await page.code("Recovery codes")).split("\n");
  await page.button("I have stored them").click();
  await page.see("10 recovery codes left.");

  const other = await browser.openAs(account);
  await other.field("Code").fill(recoveryCode);
  expect(await other.link("API Keys").count()).toBe(0);
  await other.button("Verify").click();
  await other.button("Create API key").click();
  await other.field("Name").fill("Half done");
  await other.button("Read only").click();
  server.advance(16 * MINUTE);
  await other.button("Create key").click();
  await other.field("Code").fill(totp(secret, server.now()));
  await other.button("Verify").click();
  await other.button("Done").click();
  await other.link("Half done").waitFor();
});
