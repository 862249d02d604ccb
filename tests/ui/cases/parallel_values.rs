use std::cell::Cell;
use std::rc::Rc;

asm_runtime::asm! {
    machine Reads {
        static factor: Cell<u8>;
        dynamic a(i: u8 in 0..9): u8 = 0;
        rule main {
            #[asm(parallel)]
            forall i in 0..9 { a(i) := factor.get(); }
        }
    }
}

asm_runtime::asm! {
    machine Writes {
        dynamic last: Rc<u8> = Rc::new(0);
        rule main {
            #[asm(parallel)]
            forall i in 0..9 { last := Rc::new(i); }
        }
    }
}

fn main() {}
