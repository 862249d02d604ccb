asm_runtime::asm! {
    machine M {
        dynamic x: u8 = 0;
        dynamic f(k: u8): u8 = 0;
        external g(j: u8, k: u8): u8;
        rule main {
            x(1) := f;
            issue g(1);
        }
    }
}

fn main() {}
