/** The package's library in Deno. The bundler wants all entry points in one folder. */
export * from "../../mod.ts";
