asm_runtime::asm! {
    machine M {
        external a: bool;
        rule main {
            match a { true => {} }
        }
    }
}

fn main() {}
