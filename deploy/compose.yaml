# Speech to text for Home Assistant. Add its Wyoming integration with this machine's address and the
# port 10300. Wyoming has no authentication, so use this only on a network that you trust.
services:
  wordpath:
    build: ..
    restart: unless-stopped
    stop_grace_period: 30s
    ports:
      - "10300:10300"
      - "127.0.0.1:2700:2700" # This has the captions page and OpenAI's API, for this machine only.
    environment:
      HF_HUB_OFFLINE: "1"
      WORDPATH_WYOMING_PORT: "10300"
      # WORDPATH_LANGUAGE: de
      # WORDPATH_HOTWORDS: /config/names.txt
    # volumes:
    #   - ./names.txt:/config/names.txt:ro
