use asm_runtime::asm;

asm! { module Typed(attempt: u32) {} }
asm! { module Generic<T> {} }
asm! { module Parameters(a, a, halt, type item, b) { dynamic b: u8 = 0; } }
asm! { #[asm(snapshot)] #[derive(Hash)] module Options {} }
asm! { module First {} module Second {} }
asm! { module Unused { dynamic x = 0; use std::time::Duration; } }

fn main() {}
