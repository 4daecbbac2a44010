// A base tree and an overlay for it.
import { compile } from "./trees.ts";

export const plugin = (body: string) => `/dts-v1/; /plugin/;\n${body}`;

export const withSymbols = (source: string) => compile(source, {}, { symbols: true }).root;

export const BASE = `/dts-v1/;
/ {
  model = "Base";
  compatible = "test,base";
  aliases { serial0 = &uart; };
  clock: oscillator { #clock-cells = <0>; };
  soc { uart: serial@1000 { status = "disabled"; }; };
};
`;

export const OVERLAY = plugin(`&uart {
  status = "okay";
  clocks = <&clock>;
  gpios = <&expander 3>;
};
&{/} {
  model = "Base with a hat";
  expander: gpio { #gpio-cells = <1>; };
};
`);
