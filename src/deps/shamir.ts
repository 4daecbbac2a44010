export { combine } from "npm:shamir-secret-sharing@0.0.4";
