asm_runtime::asm! {
    machine M {
        dynamic r: Option<bool>;
        external a(k: u8): u8;
        external b(k: u8): u16 as ["b", k];
        external c(k: u8): u32 as ["b", k];
        rule main { issue a(1)[=: r]; issue b(1); issue c(1); }
    }
}

fn main() {}
