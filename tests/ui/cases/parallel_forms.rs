asm_runtime::asm! {
    machine M {
        dynamic a(i: usize in 0..9): u8 = 0;
        dynamic list: Vec<usize> = Vec::new();
        external ask(i: usize): u8;
        rule main {
            #[asm(parallel)]
            forall i in 0..9 { a(i) := ask(i); }
            #[asm(parallel)]
            forall i in 0..9 { choose x in 0..3 { a(i) := x; } }
            #[asm(parallel)]
            forall i in 0..9 { seq { a(i) := 1; a(i) += 1; } }
            #[asm(parallel)]
            forall i in 0..9 { list.retain(|x| *x != i); }
            #[asm(parallel)]
            if a(0) == 0 { skip; }
            #[asm(paralel)]
            forall i in 0..9 { a(i) := 0; }
        }
    }
}

fn main() {}
