//! The MQTT source, against a real mosquitto.

use std::cell::RefCell;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Stdio};

use rumqttc::{Client, Event, MqttOptions, Packet, QoS};

use super::peers::*;
use super::*;

struct Broker {
    child: Child,
    port: u16,
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

impl Broker {
    /// It saves its sessions when it is stopped. `None` if there is no mosquitto.
    fn start(folder: &Folder, port: u16, rest: &str) -> Option<Broker> {
        // Started by root, it would otherwise become a user who can't read the folder.
        let settings = format!(
            "user root\nper_listener_settings true\npersistence true\npersistence_location {}\n\
             max_queued_messages 0\nlistener {port} 127.0.0.1\nallow_anonymous true\n{rest}",
            folder.name("")
        );
        let file = folder.write("mosquitto.conf", settings);
        let spawn = |program| Command::new(program).args(["-c", &file]).stderr(Stdio::null()).spawn().ok();
        let broker = Broker { child: ["mosquitto", "/usr/sbin/mosquitto"].into_iter().find_map(spawn)?, port };
        eventually("mosquitto listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        Some(broker)
    }

    fn stop(&mut self) {
        assert!(Command::new("sh").args(["-c", &format!("kill {}", self.child.id())]).status().unwrap().success());
        self.child.wait().unwrap();
    }

    /// Returns once the broker has the message.
    fn publish(&self, topic: &str, is_retained: bool, message: &str) {
        let (client, mut connection) = Client::new(MqttOptions::new("publisher", "127.0.0.1", self.port), 4);
        client.publish(topic, QoS::AtLeastOnce, is_retained, message).unwrap();
        connection.iter().map(Result::unwrap).find(|event| matches!(event, Event::Incoming(Packet::PubAck(_))));
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn nothing_is_lost_whoever_is_stopped() {
    const COUNT: usize = 300;
    let port = free_port();
    let receiver = Peer::unreliable_receiver(4);
    let source = format!(
        "[[source]]\nstream = 's'\nmqtt = {{ url = 'mqtt://127.0.0.1:{port}', topic = 'in/#' }}\nrecords = true\n"
    );
    let folder =
        folder_with("SELECT DISTINCT ?n FROM STREAM :s { ?record :n ?n }", &(source + &webhook(&receiver.url())));
    // A broker that is down is no reason not to start.
    let server = serve(&folder);
    wait_for(&server, "s-mqtt", "state", "retrying");
    let Some(broker) = Broker::start(&folder, port, "") else { return skip("MQTT: there is no mosquitto") };
    wait_for(&server, "s-mqtt", "state", "running");
    drop(server);

    let broker = RefCell::new(broker);
    let restart = |rng: &mut fastrand::Rng| {
        if rng.u8(..3) == 0 {
            broker.borrow_mut().stop();
            broker.replace(Broker::start(&folder, port, "").unwrap());
        }
    };
    let server = publish_amid_kills(&folder, COUNT, |n| broker.borrow().publish("in/a", false, &record(n)), restart);
    let number = |event: &Value| event["added"][0]["n"]["value"].as_str().unwrap().parse::<usize>().unwrap();
    assert_eq!(receiver.wait_for_events(COUNT).iter().map(number).collect::<Vec<_>>(), Vec::from_iter(0..COUNT));
    assert_eq!(connector(&server, "s-mqtt")["skipped"], 0);
}

#[test]
fn tls_a_password_and_a_retained_message() {
    let folder = Folder::new();
    if certificates(&folder).is_none() {
        return skip("MQTT over TLS: there is no openssl");
    }
    let passwords =
        Command::new("mosquitto_passwd").args(["-c", "-b", &folder.name("passwords"), "ann", "hunter2"]).status();
    if passwords.is_err() {
        return skip("MQTT over TLS: there is no mosquitto");
    }
    let secure_port = free_port();
    let files =
        [("cafile", "ca.pem"), ("certfile", "cert.pem"), ("keyfile", "key.pem"), ("password_file", "passwords")];
    let files = files.map(|(setting, file)| format!("{setting} {}\n", folder.name(file))).concat();
    let listener = format!("listener {secure_port} 127.0.0.1\nrequire_certificate true\n{files}");
    let broker = Broker::start(&folder, free_port(), &listener).unwrap();
    broker.publish("in", true, &triples("a p b 1"));
    let source = format!(
        "[[source]]\nstream = 's'\n[source.mqtt]\nurl = 'mqtts://127.0.0.1:{secure_port}'\ntopic = 'in'\nusername = 'ann'\n\
         password-file = 'password'\nca-file = 'ca.pem'\ncert-file = 'cert.pem'\nkey-file = 'key.pem'"
    );
    configure(&folder, EDGES, &source);
    folder.write("password", "hunter2\n");
    let server = serve(&folder);
    wait_for(&server, "s-mqtt", "messages", 1);
    broker.publish("in", false, "nonsense");
    // Once this is counted, the first has been acknowledged or is about to be.
    wait_for(&server, "s-mqtt", "skipped", 1);
    broker.publish("in", false, &triples("b p c 2"));
    wait_for(&server, "s-mqtt", "messages", 2);
    drop(server);

    let server = serve(&folder);
    wait_for(&server, "s-mqtt", "state", "running");
    broker.publish("in", false, &triples("c p d 3"));
    eventually("the next message comes", || server.rows("q").len() == 3);
    assert_eq!(server.get("/streams/s").json()["late"], 0, "the retained message was applied again");
    drop(server);

    folder.write("password", "wrong");
    let refused = wait_for(&serve(&folder), "s-mqtt", "state", "retrying");
    assert!(refused["last_error"].as_str().unwrap().contains("refused"), "{refused}");
}
