export * from "npm:pako@3.0.3";
