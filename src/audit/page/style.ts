export const STYLE: string = `
:root { color-scheme: light dark; --line: #8884; --good: #15703a; --doubt: #8a5a00; --bad: #b3261e; }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.4rem; } h2 { font-size: 1.15rem; margin-top: 2.5rem; } h3 { font-size: 1rem; margin-bottom: .4rem; }
h2 { border-bottom: 1px solid var(--line); }
code, .n { font: 13px ui-monospace, monospace; } code, td, li, h2 { overflow-wrap: anywhere; }
.n { white-space: nowrap; }
table { border-collapse: collapse; width: 100%; }
th, td { text-align: left; vertical-align: baseline; padding: .3rem .6rem; border-bottom: 1px solid var(--line); }
.good { --tone: var(--good); } .doubt { --tone: var(--doubt); } .bad { --tone: var(--bad); }
.tag { background: var(--tone); color: #fff; border-radius: .25rem; padding: .05rem .45rem; font-size: .85rem; white-space: nowrap; }
.verdict { border-left: .4rem solid var(--tone); background: #8881; padding: .8rem 1rem; }
.verdict .tag { font-size: 1.1rem; margin-right: .5rem; }
.key { border-radius: 1rem; padding: .05rem .6rem; font: 12px/1.5 ui-monospace, monospace; color: #fff; background: var(--key); display: inline-block; max-width: 16rem; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; vertical-align: bottom; }
.k0 { --key: #1f66c1; } .k1 { --key: #8440b5; } .k2 { --key: #0b7a80; } .k3 { --key: #b23a82; } .k4 { --key: #59661a; } .k5 { --key: #4a4f9e; }
.open { --key: #9a5b00; }
.picture { display: grid; grid-template-columns: fit-content(30%) 1fr; gap: .35rem .8rem; align-items: center; margin: .6rem 0; }
.picture > :nth-child(odd) { justify-self: end; max-width: 100%; box-sizing: border-box; }
.lane { position: relative; height: 1.1rem; background: #8882; } .lane.parts { height: 2.1rem; background: none; }
.lane i { position: absolute; top: 0; bottom: 0; min-width: 2px; box-sizing: border-box; background: var(--key); }
.lane.open i { background: repeating-linear-gradient(135deg, var(--key) 0 4px, #f0c070 4px 7px); }
.lane.parts i { background: #8883; border: 1px solid #888; font: 12px/2rem ui-monospace, monospace; text-align: center; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.lane.parts i.bad { border: 2px solid var(--bad); }
.chain, .chain ul { list-style: none; margin: 0; padding: 0; }
.chain { margin-bottom: 1rem; } .chain ul { margin-left: 1.2rem; }
.chain li { padding-top: .7rem; position: relative; }
.chain ul > li { padding-left: 1.6rem; border-left: 2px solid #888; } .chain ul > li:last-child { border-color: transparent; }
.chain ul > li::before { content: ""; position: absolute; left: -2px; top: 0; width: 1.3rem; height: 1.9rem; border: solid #888; border-width: 0 0 2px 2px; }
.chain ul > li::after { content: ""; position: absolute; left: 1.1rem; top: calc(1.9rem - 4px); border: 5px solid transparent; border-left: 8px solid #888; }
.link { border: 1px solid var(--line); border-left: .3rem solid var(--tone); border-radius: .3rem; padding: .4rem .7rem; }
small { display: block; opacity: .8; }
@media print { * { print-color-adjust: exact; } }
`;
