asm_runtime::asm! {
    machine M {
        dynamic x: u8 = 0;
        external letter;
        rule main {
            issue x;
            issue leter;
            letter;
        }
    }
}

fn main() {}
