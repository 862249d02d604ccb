asm_runtime::asm! {
    machine M {
        dynamic x: u8 = 0;
        external x: u8;
        dynamic halt: bool = false;
        external get_user(k: u8, k: u8);
        external getUser;
        rule main {}
    }
}

fn main() {}
