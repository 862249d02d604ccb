asm_runtime::asm! {
    machine M {
        static n: u8;
        external a: u8;
        derived d: u8 = 1;
        rule main {
            n := 1;
            a := 2;
            d := 3;
        }
    }
}

fn main() {}
