asm_runtime::asm! {
    machine M {
        dynamic x: u8 = 0;
        external get: u8;
        external sleep(seconds: u8);
        rule main {
            self.x := self.x + 1;
            x := get.await;
            sleep(5).await;
            sleep(5);
            let _ = sleep(5);
            if x > 0 { return; }
            forall i in 0..x { continue; }
        }
    }
}

fn main() {}
