asm_runtime::asm! {
    machine M {
        derived even(k: u8): bool = k == 0 || odd(k - 1);
        derived odd(k: u8): bool = k != 0 && even(k - 1);
        rule main { again; }
        rule again { main; }
    }
}

fn main() {}
