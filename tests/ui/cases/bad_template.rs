asm_runtime::asm! {
    machine M {
        external a(k: u8) as ["rl", k];
        external b(k: u8) as ["b", k, k];
        external c(j: u8, k: u8) as ["c", j, 3];
        rule main {}
    }
}

fn main() {}
