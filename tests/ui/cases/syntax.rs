asm_runtime::asm! {
    machine M {
        dynamic x: u8;
        dynamic y: u8 := 0;
        dynamic d(j: u8 in 0..2, k: u8): u8 = 0;
        state z: u8 = 0;
        rule main {
            x = 1;
            x += 1;
            for i in 0..2 { x := i; }
            x := (y + z) +;
            cuont := 1;
        }
        dynamic count: u8 = 0;
    }
}

fn main() {}
