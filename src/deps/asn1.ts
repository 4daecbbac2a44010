export * from "npm:asn1js@4.1.0";
