#![allow(dead_code)]

use asm_runtime::asm;

asm! { module Cell(start, type T) { dynamic value: T = start; } }
asm! { module Flag { dynamic flag: bool = false; } }

asm! {
    machine Arguments {
        static first: u8;
        on poke {}
        use Cell(first) as a;
        use Flag(first) as b;
        use Cell(u8, first) as c;
        use Cell(frist, u8) as d;
        use Cell(poke, u8) as e;
        use Cell(3, u8) as f;
        use Cell(first, type u8) as g;
    }
}

asm! {
    machine Forms {
        use std::time::Duration;
        use Cell<u8>;
        pub use Flag;
        #[inline]
        use Flag;
        use Flag
        rule main {}
    }
}

asm! {
    machine Twice {
        static first: u8;
        use Cell(first, u8);
        use Cell(first, u8);
        use Flag as a;
        dynamic a_flag: bool = true;
        rule main {}
    }
}

asm! { pub module Ping { use crate::Pong as pong; } }
asm! { pub module Pong { use crate::Ping; } }
asm! { machine Cycle { use Ping; rule main {} } }

asm! { module Both { dynamic flag: u8 = 0; use Flag; } }
asm! { machine Ambiguous { use Both as a; rule main {} } }

asm! { machine Missing { use Nowhere; rule main {} } }

fn main() {}
