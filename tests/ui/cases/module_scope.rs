#![allow(dead_code)]

use asm_runtime::asm;

asm! { module Cell(start) { dynamic value: u8 = start; } }

asm! {
    module Nosy {
        static LIMIT: u8 = 3;
        dynamic text: String = String::new();
        use Cell(total);
        rule peek {
            total += 1;
            text := format!("{flag}");
            match value { LIMIT => {} _ => {} }
        }
    }
}
asm! { module Flag { dynamic flag: bool = false; } }
asm! { machine Private { dynamic total: u8 = 0; use Nosy as a; use Flag; rule main {} } }

asm! { module Ask(source) { process main { let _ = source(1).await; } } }
asm! { machine Sorts { rule act(n: u8) {} use Ask(act); } }

asm! { module Store(type T) { dynamic kept: T = 0u8; } }
asm! { machine Types { use Store(String); rule main {} } }

fn main() {}
