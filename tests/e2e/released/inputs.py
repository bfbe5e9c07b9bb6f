"""The small synthetic inputs of the recorded cases. Changing one outdates the record."""

import gzip
import shutil
import zlib

from harness import DATA, TOOLS, cacheprint, run, workload

START_S = 1767225600
CLASSES = ("web:0.3:0.001", "video:0.1:0.0005:8", "download:0.05:0.002")
TABLES = {
    "sites.csv": "site,cache_bytes,capacity_bps\na,100MB,900kbps\nb,200MB,900kbps\nc,50MB,900kbps",
    "clusters.csv": "site,cache_bytes,capacity_bps,parent\n"
    "a,100MB,900kbps,east\nb,200MB,900kbps,east\nc,50MB,900kbps,west",
    "small-sites.csv": "site,cache_bytes,capacity_bps\na,100MB,1kbps",
    "today.csv": "class,site,share\nweb,a,1\nvideo,b,0.5\nvideo,c,0.5\ndownload,a,1",
    "pops.csv": "pop,latitude,longitude\nsea,47.6,-122.3\nsfo,37.8,-122.4\nnyc,40.7,-74.0",
    "ingress.csv": "class,ingress,transit\nvideo,nyc,provider\n*,sfo,peer",
    "costs.yaml": "storage-cost: 2\nmiss-cost: 0.02",
    "provision.yaml": "sites: sites.csv\nmethod: local\nmin-redundancy: [video=2]",
    "garbage.log": "this is not a log\nnor is this",
    "empty.log": "",
}


def write_lines(path, lines):
    path.write_text("".join(line + "\n" for line in lines))


def with_headers(line):
    """Gives a request the host, status and Cache-Control that go with its key."""
    time_s, key, size, name = line.split(",")
    number = zlib.crc32(key.encode())
    control = ("max-age=60", "max-age=1800", "no-store", "private", "no-cache", "", "", "")
    url = f"/{name}/{key}?v={int(float(time_s)) % 2}"
    status = 404 if number % 23 == 0 else 200
    host = f"h{int(float(time_s)) % 3}.example"
    return f"{time_s},{host},{url},{size},{name},{status},{control[number % 8]},{number % 5}"


def write_logs(directory):
    for name, text in TABLES.items():
        write_lines(directory / name, text.splitlines())
    shutil.copytree(DATA / "logs", directory / "logs")
    shutil.copytree(DATA / "place", directory / "usa")
    shutil.copy(DATA / "formats" / "snapshot-v1.fd", directory)
    workload(directory / "access.log", "nginx", 2, 2, *CLASSES)
    day = workload(directory / "day.csv", "csv", 1, 6, *CLASSES)
    workload(directory / "other.csv", "csv", 3, 6, "web:0.2:0.001", "image:0.2:0.0005")
    (directory / "day.csv.gz").write_bytes(gzip.compress(day.read_bytes(), 1))
    header, *lines = day.read_text().splitlines()
    write_lines(directory / "edge1.csv", [header, *lines[0::2]])
    write_lines(directory / "edge2.csv", [header, *lines[1::2]])
    write_lines(directory / "video.csv", [header, *(x for x in lines if x.endswith("video"))])
    other = (directory / "other.csv").read_text().splitlines()[1:]
    later = (f"{float(t) + 3 * 86400:.3f},{rest}" for t, rest in (x.split(",", 1) for x in other))
    write_lines(directory / "later.csv", [header, *later])
    columns = "time,host,url,size,class,status,cache_control,price"
    write_lines(directory / "http.csv", [columns, *map(with_headers, lines)])

    # 58 hours, in which 30% of web's requests bust the cache from hour 44 to hour 50.
    calm = workload(directory / "calm.csv", "csv", 1, 58, "web:0.35:0.01", "video:0.15:0.05:8")
    with open(calm) as trace:
        incident = "300000000", "status", directory / "truth.csv", "bust:44:50:web:0.3"
        (directory / "bust.csv").write_text(run(TOOLS / "incidents", *incident, stdin=trace).stdout)


SCANS = {
    "day.fd": "day.csv --popularity",
    "all.fd": "day.csv --class-by none",
    "video.fd": "video.csv",
    "later.fd": "later.csv",
    "edge1.fd": "edge1.csv --server edge1 --pop sea --cache-size 100MB --popularity",
    "edge2.fd": "edge2.csv --server edge2 --pop sea --cache-size 200MB --popularity",
    "edge3.fd": "other.csv --server edge3 --pop sfo --cache-size 10MB --popularity",
    "bust.fd": "bust.csv --server edge4 --pop nyc --cache-size 300MB --exact --sample-size 50",
}


def write_inputs(directory):
    """The logs and tables, and the snapshots that the program under test makes of the logs."""
    write_logs(directory)
    for name, words in SCANS.items():
        cacheprint("scan", *words.split(), "-o", name, cwd=directory)
