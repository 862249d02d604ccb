asm_runtime::asm! {
    machine M {
        dynamic x: u8 = 0;
        rule mian {}
    }
}

fn main() {}
