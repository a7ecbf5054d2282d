import pg from "pg";
import { startEmbeddedPostgres } from "../../src/core/db/embedded/embedded-postgres.js";
import { makeScratch, removeScratch } from "./scratch.js";

/** One PostgreSQL for the run. Each test server gets a database of its own in it. */
export default async function setup(project) {
  // A superuser's URL on a PostgreSQL that may be filled with test databases.
  const outside = process.env.TEST_DATABASE_URL;
  if (outside) return project.provide("postgresUrl", outside);

  const folder = makeScratch();
  const postgres = await startEmbeddedPostgres(folder);
  const client = new pg.Client(postgres.url);
  await client.connect();
  // Nothing here outlives the run. Tests of durability start a database of their own.
  await client.query("alter system set fsync = off");
  await client.query("select pg_reload_conf()");
  await client.end();
  project.provide("postgresUrl", postgres.url);
  return async () => {
    await postgres.stop();
    removeScratch(folder);
  };
}
