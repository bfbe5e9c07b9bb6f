#!/usr/bin/env bash
# Runs one Apache Kafka broker on loopback, for trying Cacheprint and for its tests.
set -euo pipefail

version=4.1.1
jars=${XDG_CACHE_HOME:-$HOME/.cache}/cacheprint/kafka-$version

usage() {
    cat <<END
Usage: $0 fetch                 download Kafka $version with Maven, once
       $0 fetched               exit 0 if that is done and Java is installed
       $0 start DIR [PORT [KEY=VALUE]...]
                                start a broker in the background, with its data in DIR
       $0 stop DIR
       $0 run DIR [PORT [KEY=VALUE]...]
                                the same as start, in the foreground

PORT is 9092 by default. Each KEY=VALUE is a broker setting. Topics are made on first use.
The download is kept in $jars.
END
}

fail() {
    echo "kafka.sh: $*" >&2
    exit 1
}

fetched() {
    [ -d "$jars" ] && command -v java >/dev/null
}

fetch() {
    command -v java >/dev/null || fail "Java 17 or later is needed. Install default-jre-headless"
    [ ! -d "$jars" ] || return 0
    command -v mvn >/dev/null || fail "Maven is needed to download Kafka. Install maven"
    echo "Downloading Apache Kafka $version into $jars" >&2
    mkdir -p "$(dirname "$jars")"
    work=$(mktemp -d "$jars.XXXXXX")
    trap 'rm -rf "$work"' EXIT
    cat >"$work/pom.xml" <<END
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>cacheprint</groupId><artifactId>broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>$version</version>
    </dependency>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka-tools</artifactId>
      <version>$version</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
END
    mvn -q -B -f "$work/pom.xml" dependency:copy-dependencies -DoutputDirectory="$work/jars" >&2 ||
        fail "Maven could not download Kafka. Check the network and Maven's settings"
    # One rename, so that an interrupted download is never taken for a whole one.
    mv -T "$work/jars" "$jars" || [ -d "$jars" ]
}

# A small heap, and the JVM's quickest start: this broker is not for production.
jvm=(java -Xmx384m -Xss512k -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData
    -Djava.net.preferIPv4Stack=true -Dorg.slf4j.simpleLogger.defaultLogLevel=warn -cp "$jars/*")

configure() {
    local dir=$1 port=$2
    shift 2
    # Of two lines with one key, the later counts.
    cat >"$dir/server.properties" <<END
process.roles=broker,controller
node.id=1
listeners=PLAINTEXT://127.0.0.1:$port,CONTROLLER://127.0.0.1:$((port + 1))
controller.listener.names=CONTROLLER
listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_PLAINTEXT:SASL_PLAINTEXT,SASL_SSL:SASL_SSL
controller.quorum.voters=1@127.0.0.1:$((port + 1))
log.dirs=$dir/data
num.partitions=4
num.network.threads=1
num.io.threads=2
background.threads=2
log.cleaner.dedupe.buffer.size=4194304
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
broker.heartbeat.interval.ms=500
broker.session.timeout.ms=3000
END
    printf '%s\n' "$@" >>"$dir/server.properties"
    [ -f "$dir/data/meta.properties" ] ||
        "${jvm[@]}" kafka.tools.StorageTool format --config "$dir/server.properties" \
            --cluster-id Y2FjaGVwcmludC1rYWZrYQ >&2
}

run() {
    fetched || fail "Kafka is not downloaded. Run: $0 fetch"
    mkdir -p "$1"
    local dir
    dir=$(cd "$1" && pwd)
    configure "$dir" "${2:-9092}" "${@:3}"
    exec "${jvm[@]}" kafka.Kafka "$dir/server.properties"
}

listening() {
    (exec 3<>"/dev/tcp/127.0.0.1/$1") 2>/dev/null
}

# running DIR: whether the process in its pid file is still that directory's broker.
running() {
    local pid
    pid=$(cat "$1/pid" 2>/dev/null) &&
        grep -qsFz "$(cd "$1" && pwd)/server.properties" "/proc/$pid/cmdline"
}

start() {
    local dir=$1 port=${2:-9092}
    ! running "$dir" || fail "a broker already runs in $dir. Stop it with: $0 stop $dir"
    ! listening "$port" || fail "port $port is taken. Name another: $0 start $dir PORT"
    fetch
    mkdir -p "$dir"
    nohup "$BASH" "$0" run "$dir" "$port" "${@:3}" >>"$dir/broker.log" 2>&1 </dev/null &
    local pid=$!
    echo $pid >"$dir/pid"
    until listening "$port"; do
        kill -0 $pid 2>/dev/null || fail "the broker did not start. See $dir/broker.log"
        sleep 0.2
    done
    echo "Kafka is at kafka://127.0.0.1:$port/TOPIC. Stop it with: $0 stop $dir"
}

stop() {
    running "$1" || fail "no broker runs in $1"
    kill "$(cat "$1/pid")"
    while running "$1"; do sleep 0.2; done
    rm "$1/pid"
}

case ${1:-}:$# in
fetch:1 | fetched:1 | stop:2) "$@" ;;
start:1 | run:1) usage >&2 && exit 2 ;;
start:* | run:*) "$@" ;;
-h:* | --help:*) usage ;;
*) usage >&2 && exit 2 ;;
esac
