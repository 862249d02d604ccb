asm_runtime::asm! {
    machine M {
        dynamic x: bool = false;
        rule main {
            x := !!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!
                !!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!!
                x;
        }
    }
}

fn main() {
    let _ = M::new().x;
}
