# Add the format and the log to those in /etc/trafficserver/logging.yaml. It logs the URL that the
# client asked for, not the origin's, to cacheprint.log in Traffic Server's log directory.
logging:
  formats:
    - name: cacheprint
      format: '%<cqtq> %<ttms> %<chi> %<crc>/%<pssc> %<pscl> %<cqhm> %<cquuc> %<caun> %<phr>/%<shn> %<psct> "%<{Content-Length}psh>" "%<{Content-Range}psh>" "%<{Cache-Control}psh>"'
  logs:
    - {filename: cacheprint, format: cacheprint, mode: ascii}
